"""Charts over time, for steps of any length and spans from an hour to years."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise

import numpy as np
from matplotlib import dates

from gridhelm.adapters.reports import charts
from gridhelm.adapters.reports.page import Chart, Key
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.core.timeline import Timeline, wall_clock

_MOST_POINTS = 400
_BIN_LENGTHS = (5 * MINUTE, 15 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A timeline's steps, gathered into as many bins as a chart can show."""

    timeline: Timeline
    visible: slice | None = None

    @cached_property
    def shown(self) -> Timeline:
        return self.timeline[self.visible or slice(None)]

    @cached_property
    def bin_length(self) -> int | None:
        """In seconds. None: every step is drawn."""
        if len(self.shown) <= _MOST_POINTS:
            return None
        shortest = (self.shown.end - self.shown.start) / _MOST_POINTS
        return next((length for length in _BIN_LENGTHS if length >= shortest), _BIN_LENGTHS[-1])

    @cached_property
    def _firsts(self) -> Ints:
        if self.bin_length is None:
            return np.arange(len(self.shown))
        return np.flatnonzero(np.diff(self.shown.local_starts // self.bin_length, prepend=-1))

    @cached_property
    def edges(self) -> Ints:
        return np.append(self.shown.starts[self._firsts], self.shown.end)

    def mean(self, values: Floats) -> Floats:
        weighted = values[self.visible or slice(None)] * self.shown.hours
        return np.asarray(np.add.reduceat(weighted, self._firsts) / np.add.reduceat(self.shown.hours, self._firsts))

    def extremes(self, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        visible = self.visible or slice(None)
        return np.minimum.reduceat(lows[visible], self._firsts), np.maximum.reduceat(highs[visible], self._firsts)

    def _local(self, moment: int) -> datetime:
        return datetime.fromtimestamp(moment, self.timeline.zone)

    @cached_property
    def labels(self) -> list[str]:
        moments = [self._local(edge) for edge in self.edges.tolist()]
        if (self.bin_length or 0) >= DAY:
            return [f"{'From ' if self.bin_length != DAY else ''}{start:%a %d %b %Y}" for start in moments[:-1]]
        return [f"{start:%a %d %b, %H:%M}–{end:%H:%M}" for start, end in pairwise(moments)]

    def ticks(self, most: int) -> dict[int, str]:
        """Round local times, with the date at midnight."""
        start, end = self.shown.start, self.shown.end
        for spacing in (5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY):
            if (end - start) / spacing <= most:
                moments = np.arange(-(-start // (5 * MINUTE)) * 5 * MINUTE, end + 1, 5 * MINUTE)
                local = wall_clock(moments, self.timeline.zone)
                chosen = zip(moments[local % spacing == 0].tolist(), local[local % spacing == 0].tolist(), strict=True)
                return {at: f"{self._local(at):{'%H:%M' if clock % DAY else '%a %d'}}" for at, clock in chosen}
        locator = dates.AutoDateLocator(self.timeline.zone, minticks=3, maxticks=most + 1)  # type: ignore[no-untyped-call]
        days = locator.tick_values(self._local(start), self._local(end))  # type: ignore[no-untyped-call]
        pattern = "%b %Y" if end - start > 400 * DAY else "%d %b"
        return {at: f"{self._local(at):{pattern}}" for at in (round(day * DAY) for day in days) if start <= at <= end}


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    colour: str
    values: Floats
    """One for each step of the timeline."""


class TimeChart:
    """Add stacks, lines and bands, then call `finish`."""

    def __init__(self, axis: TimeAxis, height: int = 220, *, is_half: bool = False) -> None:
        self.axis = axis
        self.axes = charts.canvas(height, is_half=is_half)
        ticks = axis.ticks(6 if is_half else 13)
        self.axes.set_xticks(list(ticks), list(ticks.values()))
        self.axes.set_xlim(axis.edges[0], axis.edges[-1])
        self._edge_steps = np.searchsorted(axis.timeline.edges, axis.edges)
        self._legend: list[Key] = []
        self._rows: list[tuple[str, str, list[float | None]]] = []

    def stack(self, traces: Sequence[Trace]) -> None:
        """Positive values pile up above zero and negative ones below, so that a bin shows both."""
        for sign in (1, -1):
            parts = [self.axis.mean(np.maximum(sign * trace.values, 0)) for trace in traces]
            tops = np.cumsum(parts, axis=0)
            # Each layer reaches down to zero and is painted over by the next: no seams, and half the points.
            for trace, part, top in reversed(list(zip(traces, parts, tops, strict=True))):
                if part.max() > 1e-6:
                    self.axes.stairs(*self._merged(sign * top), fill=True, color=trace.colour, linewidth=0)
        self.axes.axhline(0, color=charts.INK, linewidth=0.8)
        self.axes.use_sticky_edges = False
        for trace in traces:
            means = self.axis.mean(trace.values)
            self._note(Key(trace.label, trace.colour), np.where(np.abs(means) > 1e-6, means, np.nan))

    def line(self, trace: Trace, *, is_dashed: bool = False, width: float = 1.8) -> None:
        """A value that holds for its step."""
        means = self.axis.mean(trace.values)
        style = (0, (3, 2)) if is_dashed else "-"
        self.axes.stairs(*self._merged(means), baseline=None, color=trace.colour, linewidth=width, linestyle=style)
        self._note(Key(trace.label, trace.colour, "dashed" if is_dashed else "line"), means)

    def level(self, trace: Trace, initial: float) -> None:
        """A value at each step's end, such as a state of charge."""
        if self.axis.bin_length:
            self.band(trace.colour, trace.values, trace.values)
            self.line(trace, width=1.2)
            return
        self._through_edges(trace, initial)

    def level_range(self, label: str, colour: str, levels: Floats, initial: Sequence[float]) -> None:
        """From the lowest to the highest of several levels, given as rows."""
        if self.axis.bin_length:
            self.band(colour, levels.min(axis=0), levels.max(axis=0))
        else:
            at_edges = np.column_stack([initial, levels])[:, self._edge_steps]
            lowest, highest = at_edges.min(axis=0), at_edges.max(axis=0)
            self.axes.fill_between(self.axis.edges, lowest, highest, color=colour, alpha=0.18, linewidth=0)
        self._legend.append(Key(label, f"{colour}40"))

    def total(self, trace: Trace) -> None:
        """A sum up to each step's end."""
        levels = self._through_edges(trace, 0)
        self.axes.fill_between(self.axis.edges, levels, color=trace.colour, alpha=0.1, linewidth=0)

    def band(self, colour: str, lows: Floats, highs: Floats) -> None:
        """From the lowest to the highest value in each bin."""
        low, high = self.axis.extremes(lows, highs)
        self.axes.stairs(high, self.axis.edges, baseline=low, fill=True, color=colour, alpha=0.18, linewidth=0)
        self.axes.use_sticky_edges = False

    def smooth_line(self, trace: Trace, width: float = 1.6) -> None:
        """Through the steps' middles. Where many lines cross, stairs cannot be followed."""
        self.axes.plot(*self._through_middles(trace.values), color=trace.colour, linewidth=width)
        self._note(Key(trace.label, trace.colour, "line"), self.axis.mean(trace.values))

    def smooth_band(self, colour: str, lows: Floats, highs: Floats) -> None:
        (moments, low), (_, high) = self._through_middles(lows), self._through_middles(highs)
        self.axes.fill_between(moments, low, high, color=colour, alpha=0.17, linewidth=0)

    def faint_lines(self, colour: str, rows: Iterable[Floats]) -> None:
        for values in rows:
            self.axes.plot(*self._through_middles(values), color=colour, alpha=0.4, linewidth=0.6)

    def mark(self, start: int, end: int, key: Key) -> None:
        """Tints a span of time."""
        if start < self.axis.edges[-1] and end > self.axis.edges[0]:
            self.axes.axvspan(start, end, color=key.colour, linewidth=0, zorder=1.5)
            if key not in self._legend:
                self._legend.append(key)

    def finish(self, title: str, unit: str) -> Chart:
        frame, edges = self.axes.get_position(), self.axis.edges
        shares = frame.x0 + frame.width * (edges - edges[0]) / (edges[-1] - edges[0])
        readout = {"edges": shares.round(4).tolist(), "times": self.axis.labels, "rows": self._rows}
        return charts.finish(self.axes, title, unit, self._legend, readout)

    def _through_edges(self, trace: Trace, initial: float) -> Floats:
        levels = np.append(initial, trace.values)[self._edge_steps]
        self.axes.plot(self.axis.edges, levels, color=trace.colour, linewidth=1.8, clip_on=False)
        self._note(Key(trace.label, trace.colour, "line"), levels[1:])
        return levels

    def _through_middles(self, values: Floats) -> tuple[Floats, Floats]:
        edges = self.axis.edges
        moments = np.concatenate([edges[:1], (edges[:-1] + edges[1:]) / 2, edges[-1:]])
        return moments, np.pad(self.axis.mean(values), 1, mode="edge")

    def _merged(self, values: Floats) -> tuple[Floats, Ints]:
        """Values and edges, with runs of equal values as one step."""
        changes = np.append(True, ~np.isclose(values[1:], values[:-1]))
        return values[changes], self.axis.edges[np.append(changes, True)]

    def _note(self, key: Key, values: Floats) -> None:
        self._legend.append(key)
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        decimals = 0 if largest >= 1000 else 1 if largest >= 50 else 2 if largest >= 5 else 4
        rounded = [round(value, decimals or None) + 0 if np.isfinite(value) else None for value in values.tolist()]
        self._rows.append((key.label, key.colour, rounded))
