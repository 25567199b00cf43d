"""A piecewise linear function of an expression, with a binary only at each corner that bends the wrong way."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs

if TYPE_CHECKING:  # reading a site file must not import the solver stack
    from gridhelm.models.formulation.block import Block, Expressions, Operand


def piecewise(
    block: "Block",
    name: str,
    argument: "Expressions",
    corners: tuple[Floats, Floats],
    copies: "Operand",
    *,
    sign: int,
    near: Callable[[Inputs], Floats] | None = None,
) -> "Operand":
    """The function's value, for a model that gains by a high one (`sign` 1) or by a low one (-1).

    The argument is cut into segments, which the model fills in their order by itself for as long as each is less
    attractive than the last. `copies` scales both axes: it is 0 for a unit that is off. Where units are being
    counted there are no binaries, which leaves the function's envelope. Nor are there with `near`, which
    gives an argument on whose side of each such corner the step must stay, or NaN for the envelope.
    """
    xs, ys = corners
    widths, slopes = np.diff(xs).tolist(), (np.diff(ys) / np.diff(xs)).tolist()
    fills = [block.variable(f"{name}_{index}") for index in range(len(widths))]
    block.equal(f"{name}_argument", sum(fills, float(xs[0]) * copies), argument)
    entered, first = copies, 0
    for index, (fill, width) in enumerate(zip(fills, widths, strict=True)):
        if index and sign * slopes[index] > sign * slopes[index - 1]:
            entered = _past_corner(block, f"{name}_past_{index}", float(xs[index]), near)
            for earlier in range(first, index):
                block.at_most(f"{name}_full_{earlier}", widths[earlier] * entered, fills[earlier])
            first = index
        block.at_most(f"{name}_width_{index}", fill, width * entered)
    return sum((slope * fill for slope, fill in zip(slopes, fills, strict=True)), float(ys[0]) * copies)


def _past_corner(block: "Block", name: str, corner: float, near: Callable[[Inputs], Floats] | None) -> "Expressions":
    if block.units is not None:
        return block.variable(name)
    if near is None:
        return block.variable(name, 1, integer=True)
    most = block.input(f"{name}_most", lambda p: ~(near(p) <= corner))
    return block.variable(name, most, block.input(f"{name}_least", lambda p: near(p) > corner))
