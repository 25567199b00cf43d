"""One day-ahead plan over a given span, from the site's forecast sources."""

from adapters.sources import SeriesReader
from models.plan import Plan
from models.planning import plan_day_ahead
from models.site import Site
from models.solving.highs import Limits
from models.timeline import Timeline


def plan_span(site: Site, start: int, end: int, *, gap: float, time_limit_s: float) -> Plan:
    timeline = Timeline.regular(start, end, site.schedule.day_ahead.step, site.zone)
    return plan_day_ahead(site, timeline, SeriesReader(site).forecasts(timeline), Limits(gap, time_limit_s))
