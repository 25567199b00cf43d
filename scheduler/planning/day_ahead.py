"""One day-ahead plan over a given span, from the site's forecast sources."""

from pathlib import Path

from gridhelm.adapters.reports.mps import ModelFile
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import Timeline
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
) -> Plan:
    """`step` replaces the site's `day_ahead.step`."""
    timeline = Timeline.regular(start, end, step or site.schedule.day_ahead.step, site.zone)
    forecasts = SeriesReader(site).forecasts(timeline)
    with ModelFile(mps) as model_file:
        plan = plan_day_ahead(site, timeline, forecasts, Limits(gap, time_limit_s), model_file.solver)
        model_file.choose(plan)
    return plan
