"""What one scenario's operation adds up to over the calendar."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.studies.operation import Operation

Totals = dict[tuple[str, str], float]
"""By kind and name: `cost` (private, external), and each asset's `energy_kwh`, `lost_kwh` and `emissions_kg`."""


def expected_totals(parts: Iterable[Totals], probabilities: Iterable[float]) -> Totals:
    expected: Totals = defaultdict(float)
    for totals, probability in zip(parts, probabilities, strict=True):
        for key, total in totals.items():
            expected[key] += float(probability * total)
    return expected


def scenario_totals(operation: Operation, scenario: int, values: Floats) -> Totals:
    private, external = operation.private_and_external(scenario, values)
    totals: Totals = defaultdict(float, {("cost", "private"): private, ("cost", "external"): external})
    for day, (problem, flows) in zip(operation.case.calendar.days, operation.flows(scenario, values), strict=True):
        hours = day.weight * day.timeline.hours
        for name, asset in problem.site.on_buses.items():
            energy_kwh = hours * np.maximum(flows[name]["power_kw"], 0)
            totals["energy_kwh", name] += energy_kwh.sum()
            if "shed_kw" in flows[name]:
                totals["lost_kwh", name] += float(hours @ flows[name]["shed_kw"])
            if asset.emission_factor is not None:
                intensity = problem.value(asset.emission_factor)
                own = intensity[scenario] if intensity.ndim == 2 else intensity
                totals["emissions_kg", name] += float(energy_kwh @ own)
    return totals
