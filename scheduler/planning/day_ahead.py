"""One day-ahead plan over a given span, from the site's forecast sources."""

from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.site import Site


def plan_span(site: Site, start: int, end: int, *, gap: float, time_limit_s: float) -> Plan:
    timeline = Timeline.regular(start, end, site.schedule.day_ahead.step, site.zone)
    return plan_day_ahead(site, timeline, SeriesReader(site).forecasts(timeline), Limits(gap, time_limit_s))
