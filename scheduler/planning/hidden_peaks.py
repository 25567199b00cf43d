"""Steps that are longer than a demand meter's interval, and so average its peaks away."""

from collections.abc import Iterator

import numpy as np

from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.site import Site


def hidden_peaks(site: Site, timeline: Timeline, reader: SeriesReader, option: str) -> Iterator[str]:
    """A warning for each grid whose demand is metered, and forecast, more finely than the plan's steps.

    `option` is how the caller's user sets the step, with {} for its length.
    """
    step = int(np.diff(timeline.edges).max())
    if not (intervals := shorter_intervals(site, step)):
        return
    series = (
        reader.read(name, "forecast" if site.series[name].forecast else "actual", timeline.start, timeline.end)
        for name in site.foreseen_series
    )
    if any((samples.ends - samples.starts < step).any() for samples in series):
        for name, interval in intervals.items():
            yield (
                f"'{name}' is charged for its peaks over {format_duration(interval)}, and steps of "
                f"{format_duration(step)} average them away. The real charge may be far higher than this plan's. "
                f"Plan with {option.format(format_duration(interval))}."
            )


def shorter_intervals(site: Site, step: int) -> dict[str, int]:
    """By grid, the shortest metering interval of its demand charges, if that is shorter than `step`."""
    intervals = {
        name: min((charge.metering.interval for charge in grid.on_demand(site.facts)), default=step)
        for name, grid in site.grids.items()
    }
    return {name: interval for name, interval in intervals.items() if interval < step}
