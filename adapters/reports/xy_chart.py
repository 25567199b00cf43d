"""Charts of one figure against another, such as a Pareto front or a search's bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from gridhelm.adapters.reports import charts
from gridhelm.adapters.reports.page import Chart, Key


@dataclass(frozen=True, eq=False)
class Curve:
    """`ring` picks out points, such as the chosen one. `steps` holds each y until the next x."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "steps", "dots", "joined_dots", "ring"] = "line"
    colour: str | None = None


def xy_chart(
    title: str, curves: Sequence[Curve], *, x_title: str, unit: str = "", height: int = 260, is_half: bool = False
) -> Chart:
    """`unit` is that of the vertical axis. Points that are not finite are left out."""
    axes = charts.canvas(height, is_half=is_half, x_title=x_title)
    legend = []
    for rank, curve in enumerate(curves):
        colour = curve.colour or charts.COLOURS[rank % len(charts.COLOURS)]
        (line,) = axes.plot(np.asarray(curve.x, float), np.asarray(curve.y, float), color=colour, linewidth=1.8)
        if curve.style in ("dots", "joined_dots"):
            line.set(marker="o", markersize=5.5, markeredgewidth=0, linestyle="none" if curve.style == "dots" else "-")
            legend.append(Key(curve.label, colour, "dot"))
        elif curve.style == "ring":
            line.set(marker="o", markersize=14, markeredgewidth=2, markerfacecolor="none", linestyle="none")
            legend.append(Key(curve.label, colour, "ring"))
        elif curve.style == "dashed":
            line.set_linestyle((0, (3, 2)))
            legend.append(Key(curve.label, colour, "dashed"))
        else:
            line.set_drawstyle("steps-post" if curve.style == "steps" else "default")
            legend.append(Key(curve.label, colour, "line"))
    is_counted = all(np.asarray(curve.x).dtype.kind == "i" for curve in curves)
    axes.xaxis.set_major_locator(MaxNLocator(6 if is_half else 12, steps=[1, 2, 5, 10], integer=is_counted))
    axes.margins(0.03, 0.07)
    return charts.finish(axes, title, unit, legend)
