"""The scenario fan: what each uncertain series might do, beside what it did."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gridhelm.adapters.reports import charts
from gridhelm.adapters.reports.page import Chart, Section
from gridhelm.adapters.reports.time_chart import TimeAxis, TimeChart, Trace
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.site import Site

_MOST_FANS = 12
_MOST_SCENARIO_LINES = 12
_UNITS = {
    Quantity.POWER: "kW",
    Quantity.PRICE: "{currency}/kWh",
    Quantity.WIND_SPEED: "m/s",
    Quantity.IRRADIANCE: "kW/m²",
    Quantity.EMISSIONS: "kg/kWh",
    Quantity.LIGHTNING: "strikes/h",
    Quantity.FRACTION: "fraction",
    Quantity.RATIO: "ratio",
}


@dataclass(frozen=True, eq=False)
class Fan:
    """The scenarios of a site's series, as seen at the timeline's start."""

    timeline: Timeline
    scenarios: Mapping[str, Floats]
    """Scenarios × steps. Row 0 is the central forecast."""
    paths: Mapping[str, Floats]
    """Paths × steps: the many paths that the scenarios were reduced from."""
    path_weights: Floats
    is_past: bool = False
    """The schedule's own series are what then happened. Otherwise they are what it was planned on."""


def fan_section(site: Site, plan: Plan, fan: Fan) -> Section:
    uncertain = [name for name, paths in fan.paths.items() if np.ptp(paths, axis=0).max() > 1e-9]
    seen = datetime.fromtimestamp(fan.timeline.start, site.zone)
    note = f"What might come, as seen on {seen:%a %d %b %Y} at {seen:%H:%M}. The bands hold 50 % and 90 % of the paths"
    note += ", and the thin lines are scenarios that stand for them."
    if len(uncertain) > _MOST_FANS:
        note += f" These are the first {_MOST_FANS} of {len(uncertain)} uncertain series."
    axis = TimeAxis(fan.timeline)
    return Section("Scenarios", [_fan_chart(site, plan, fan, axis, name) for name in uncertain[:_MOST_FANS]], note)


def _fan_chart(site: Site, plan: Plan, fan: Fan, axis: TimeAxis, name: str) -> Chart:
    chart = TimeChart(axis, 160, is_half=True)
    for levels in ((0.05, 0.95), (0.25, 0.75)):
        low, high = np.quantile(fan.paths[name], levels, axis=0, weights=fan.path_weights, method="inverted_cdf")
        chart.smooth_band(charts.BLUE, low, high)
    central, *others = fan.scenarios[name]
    chart.faint_lines(charts.BLUE, others[:_MOST_SCENARIO_LINES])
    chart.smooth_line(Trace("expected", charts.BLUE, central))
    if name in plan.series:
        values = Samples.on(plan.timeline.edges, plan.series[name]).mean_over(fan.timeline.edges)
        chart.smooth_line(Trace("outcome" if fan.is_past else "planned on", charts.INK, values), width=1.2)
    unit = _UNITS.get(site.series[name].conversion.quantity, "")
    return chart.finish(name, unit.format(currency=site.currency))
