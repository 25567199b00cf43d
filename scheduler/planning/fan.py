"""The scenario fan that a report shows beside a schedule."""

from dataclasses import replace

from gridhelm.adapters.reports.fans import Fan
from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.models.control.decision import HISTORY
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.site import Site


def fan_for(site: Site, plan: Plan, *, happened: bool) -> Fan:
    """For a plan, its first horizon. For what `happened`, the last one, for which there is most to learn from."""
    steps, span = plan.timeline, max(site.schedule.horizon, DAY)
    if happened:
        timeline = steps[max(0, steps.index(steps.end - span)) :]
    else:
        timeline = steps[: steps.index(steps.start + span - 1) + 1]
    reader, forecaster = SeriesReader(site), Forecaster(site)
    series = {name: _known(site, reader, name, timeline) for name in (*site.used_series, *site.weather_series)}
    for name, data in series.items():
        # With no past to go on, there are only the plan's values.
        if not len(data.forecast) and not len(data.actual) and name in plan.series:
            series[name] = replace(data, forecast=Samples.on(steps.edges, plan.series[name]))
    scenarios = forecaster.scenarios(series, timeline, timeline.start, site.control.fixed_scenarios)
    ensemble = forecaster.ensemble(series, timeline, timeline.start)
    paths = {outlook.role.name: outlook.role.sign * ensemble.paths[outlook.role.name] for outlook in ensemble.outlooks}
    return Fan(timeline, scenarios.values, paths, ensemble.weights, happened)


def _known(site: Site, reader: SeriesReader, name: str, timeline: Timeline) -> SeriesData:
    """What was known of a series at the timeline's start."""

    def read(side: Side, end: float) -> Samples:
        try:
            return reader.read(name, side, timeline.start - HISTORY, end)
        except (InputError, ServiceError):  # the schedule was made without this source, and so is its picture
            return Samples()

    spec = site.series[name]
    if spec.publication(site.zone) and list(spec.feeds) == list(spec.sources) == ["forecast"]:
        return SeriesData()  # the plan has these prices, and their service may allow only two requests a minute
    published = min(timeline.end, spec.published_until(timeline.start, site.zone))
    return SeriesData(read("forecast", published), read("actual", timeline.start).ended_by(timeline.start))
