"""What an asset needs to say how far it can raise its supply at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs

if TYPE_CHECKING:  # reading a site file must not import the solver stack
    from gridhelm.models.formulation.block import Block, Expressions, Operand


@dataclass(frozen=True, eq=False)
class Headroom:
    block: "Block"
    """The reserve's block, which takes the new variables and equations."""
    own: "Block"
    """The asset's block."""
    applies: "Expressions"
    """0 in the steps that need no reserve."""
    hours: float
    """How long the reserve must last."""
    is_failing: bool
    """The reserve is held against the loss of this very asset."""

    def rating(self, rating_kw: float | Callable[[Inputs], Floats]) -> "Operand":
        """While it is in service."""
        if self.is_failing:
            return 0
        name, of = self.own.name, rating_kw if callable(rating_kw) else lambda _: rating_kw
        return self.block.input(f"{name} rating", lambda p: p.available(name) * np.minimum(of(p), p.most_flow_kw))
