"""One day-ahead plan over a given span, from the site's forecast sources."""

from pathlib import Path

from gridhelm.adapters.reports.mps import ModelFile
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.accounting.lines import itemised
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import Timeline, next_midnight, step_start
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.site import Site


def plan_span(
    site: Site,
    start: int,
    end: int,
    *,
    gap: float,
    time_limit_s: float,
    step: int | None = None,
    mps: Path | None = None,
    reader: SeriesReader | None = None,
) -> Plan:
    """`step` replaces the site's `day_ahead.step`."""
    timeline = Timeline.regular(start, end, step or site.schedule.day_ahead.step, site.zone)
    forecasts = (reader or SeriesReader(site)).forecasts(timeline)
    with ModelFile(mps) as model_file:
        plan = plan_day_ahead(site, timeline, forecasts, Limits(gap, time_limit_s), model_file.solver)
        model_file.choose(plan)
    return itemised(site, plan)


def span_ahead(site: Site, reader: SeriesReader, now: float, step: int) -> tuple[int, int, str | None]:
    """From the present step to the end of tomorrow, or as far as prices are out, with a note that says so."""
    start, end, note = step_start(now, step, site.zone), next_midnight(next_midnight(now, site.zone), site.zone), None
    for name in site.foreseen_series:
        publication = site.series[name].publication(site.zone)
        if publication and len(known := reader.read(name, "forecast", start, end)):
            last = step_start(known.ends[-1], step, site.zone)
            if start < last < end:
                end, appears = last, publication.of(last)
                rest = f"{'usually appears' if appears > now else 'was due'} at {reader.local(appears)}"
                note = f"The plan ends with series '{name}', at {reader.local(end)}. Its next day {rest}."
    return start, end, note
