"""Matplotlib axes in the page's style, and their conversion to inline SVG."""

import io
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridhelm.adapters.reports.page import Chart, Key
from gridhelm.models.core.formatting import figure

INK, MUTED, RULE = "#1c2733", "#5f6c7b", "#e3e8ee"
BLUE, GREEN, AMBER, RED, PURPLE, TEAL = "#2f6fb0", "#2f9e73", "#e9a820", "#c0362c", "#8467c4", "#2a9db5"
COLOURS = (BLUE, "#d9772b", GREEN, PURPLE, TEAL, "#c2558b", AMBER, MUTED)

# A point is a CSS pixel where the page has its full width.
_FULL_WIDTH, _HALF_WIDTH = 1098, 533
_LEFT, _RIGHT, _TOP, _BOTTOM, _AXIS_TITLE = 58, 26, 8, 22, 20
_POINTS_PER_INCH = 72
_TEXT_SIZE = 11.5


def canvas(height: int = 220, *, is_half: bool = False, x_title: str = "") -> Axes:
    """Axes with fixed margins, so that charts above one another line up. Draw on them, then call `finish`."""
    width, bottom = _HALF_WIDTH if is_half else _FULL_WIDTH, _BOTTOM + (_AXIS_TITLE if x_title else 0)
    axes = Figure(figsize=(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)).add_axes(
        (_LEFT / width, bottom / height, 1 - (_LEFT + _RIGHT) / width, 1 - (bottom + _TOP) / height)
    )
    axes.spines[:].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(color=RULE, linewidth=1)
    axes.tick_params(length=0, pad=6, labelsize=_TEXT_SIZE, labelcolor=MUTED)
    axes.set_xlabel(x_title, color=MUTED, fontsize=_TEXT_SIZE, parse_math=False)
    axes.yaxis.set_major_locator(MaxNLocator(max(3, (height - bottom) // 27), steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(partial(_tick_label, axis)))
    return axes


def finish(
    axes: Axes, title: str, unit: str = "", legend: Sequence[Key] = (), readout: Mapping[str, Any] | None = None
) -> Chart:
    """`unit` is that of the vertical axis. Put users' names in the legend, where the page sets them as text."""
    drawing, text = axes.get_figure(root=True), io.StringIO()
    assert drawing is not None
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gridhelm"}):
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawing.savefig(text, format="svg", transparent=True, metadata=no_metadata)
    is_half = drawing.get_figwidth() * _POINTS_PER_INCH < _FULL_WIDTH - 1
    return Chart(title, unit, _inline(text.getvalue()), legend, is_half, readout or {})


def shade(colour: str, rank: int) -> str:
    """The colour itself for rank 0, then lighter and darker ones, to tell apart assets of one kind."""
    towards, share = ((0, 0), (255, 0.42), (0, 0.28), (255, 0.66), (0, 0.5), (255, 0.22))[rank % 6]
    return "#" + "".join(f"{round(part + (towards - part) * share):02x}" for part in bytes.fromhex(colour[1:]))


def _tick_label(axis: Axis, value: float, _position: int) -> str:
    """All of an axis's labels have the same suffix."""
    largest = max(map(abs, axis.get_view_interval()))
    for size, suffix, smallest in ((1e9, "G", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e5)):
        if value and largest >= smallest:
            return f"{figure(value / size, 5)}{suffix}".replace("-", "−")
    return figure(round(value, 6), 5).replace("-", "−")


def _inline(svg: str) -> str:
    """Without the XML preamble and the page-wide style, and with paths to a tenth of a pixel: a third of the size."""

    def shorten(path: re.Match[str]) -> str:
        return " " + re.sub(r"\s*([A-Za-z])\s+", r"\1", re.sub(r"(\.\d)\d+", r"\1", path[0].lstrip()))

    svg = re.sub(r"<style.*?</style>|(?<=<g) id=\"[^\"]*\"", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return re.sub(r">\s+<", "><", re.sub(r'\sd="[^"]*"', shorten, svg))
