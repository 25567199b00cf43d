"""From the forecaster's scenarios to those that the corrective stage weighs."""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.site import Site

SPIKE_PROBABILITY = 0.01
SPIKE_SPAN = 12 * HOUR
SPIKE_SIZE = 4
"""Times the next step's error at its highest quantile: the spikes that set a peak are far outside the usual errors."""


def to_weigh(site: Site, timeline: Timeline, scenarios: Scenarios) -> Scenarios:
    """All share the central first step, for a device gets one setpoint. What really comes is the band's business."""
    if len(scenarios.probabilities) > 1 and scenarios.first_step and _has_peak_charge(site):
        scenarios = _with_spike(timeline, scenarios)
    values = {name: rows.copy() for name, rows in scenarios.values.items()}
    for rows in values.values():
        rows[:, 0] = rows[0, 0]
    return replace(scenarios, values=values)


def _has_peak_charge(site: Site) -> bool:
    return any(grid.peak_price for grid in site.grids.values())


def _with_spike(timeline: Timeline, scenarios: Scenarios) -> Scenarios:
    """One rare scenario in which the net load is far above its forecast for some hours.

    A few scenarios never hold such a spike, and a store that is empty when it comes sets the peak for a month.
    """
    lasts = timeline.starts < timeline.ends[0] + SPIKE_SPAN
    values = {}
    for name, rows in scenarios.values.items():
        spike = rows[0] + SPIKE_SIZE * lasts * (scenarios.first_step[name][-1] - rows[0, 0])
        values[name] = np.vstack([rows, np.maximum(spike, min(rows.min(), 0))])
    probabilities = np.append((1 - SPIKE_PROBABILITY) * scenarios.probabilities, SPIKE_PROBABILITY)
    return replace(scenarios, values=values, probabilities=probabilities)
