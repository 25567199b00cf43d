"""What happened in a closed loop, as one checked and billed schedule."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridhelm.adapters.simulator.dynamic_plant import without_limits
from gridhelm.models.accounting.bill import KINDS
from gridhelm.models.accounting.lines import bill_lines
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Columns, Plan, Violation, violations_in
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.outages import Outages
from gridhelm.scheduler.backtest.record import RecordedSeries

_SOLVED_ONLY = ("energy_value", "marginal_price", "peak_kw")
_NOTICED_OVERLOAD = 0.01
_NOTICED_SHORTFALL_PCT = 0.1
"""Of a final level. A store that begins a few seconds late ends a hair short."""


class PlayedStep(NamedTuple):
    pieces: Sequence[Plan]
    """What happened, in one span or several."""
    planned: Mapping[str, Setpoint]
    """As decided before the step."""


def outcome(
    site: Site, steps: Sequence[PlayedStep], record: RecordedSeries, ticks: RecordedSeries | None = None
) -> Plan:
    """One row a step. Steps that were played in pieces are checked and billed piece by piece."""
    timeline, pieces = record.timeline, [piece for step in steps for piece in step.pieces]
    states, forecasts, played = initial_state(site, timeline.start), record.forecasts(), ticks or record
    fine = Timeline(np.array([timeline.start, *(piece.timeline.end for piece in pieces)]), site.zone)
    assets = {name: _joined([piece.assets[name] for piece in pieces]) for name in site.assets}
    buses = {name: _joined([piece.buses[name] for piece in pieces]) for name in site.buses}
    series, available = (
        _held(played.outcomes, played.timeline, fine),
        _held(Outages(site, played).available, played.timeline, fine),
    )
    plan = Plan(fine, assets, buses, series, "simulated")
    if len(pieces) == len(steps):
        plan = certify(site, plan, Context(states, forecasts, available, rolling=True))
    else:
        # A late or lost setpoint carries a load's shift into the next step.
        lasting = {name: np.maximum(values, np.append(values[0], values[:-1])) for name, values in forecasts.items()}
        plan = certify(
            without_limits(site), plan, Context(states, _held(lasting, timeline, fine), available, rolling=True)
        )
        noticed = (v for v in plan.violations if v.rule != "soc_final_pct" or v.amount > _NOTICED_SHORTFALL_PCT)
        plan = _by_step(site, replace(plan, violations=(*noticed, *_overloads(site, plan))), record)
    planned_kw = {name: [s.planned[name].power_kw if name in s.planned else 0.0 for s in steps] for name in site.stores}
    stores = {name: plan.assets[name] | {"planned_kw": np.array(row)} for name, row in planned_kw.items()}
    return replace(plan, assets={**plan.assets, **stores})


def _joined(pieces: Sequence[Columns]) -> Columns:
    return {
        key: np.concatenate([each[key] for each in pieces]) for key in pieces[0] if not key.startswith(_SOLVED_ONLY)
    }


def _held(columns: Mapping[str, Floats], coarse: Timeline, fine: Timeline) -> Columns:
    rows = np.searchsorted(coarse.edges, fine.starts, side="right") - 1
    return {key: values[rows] for key, values in columns.items()}


def _by_step(site: Site, fine: Plan, record: RecordedSeries) -> Plan:
    timeline = record.timeline
    firsts = np.searchsorted(fine.timeline.edges, timeline.edges)

    def merged(columns: Columns) -> Columns:
        means = {
            key: np.add.reduceat(v * fine.timeline.hours, firsts[:-1]) / timeline.hours for key, v in columns.items()
        }
        means |= {key: columns[key][firsts[1:] - 1] for key in columns.keys() & {"soc_pct"}}
        return means | {key: (means[key] > 0).astype(float) for key in columns.keys() & {"running"}}

    assets = {name: merged(columns) for name, columns in fine.assets.items()}
    buses = {name: merged(columns) for name, columns in fine.buses.items()}
    plan = replace(fine, timeline=timeline, assets=assets, buses=buses, series=record.outcomes, detail=fine)
    bill = dict.fromkeys(KINDS, 0.0)
    for _, line in bill_lines(site, plan):
        bill[line.kind] = bill.get(line.kind, 0) + line.cost
    return replace(plan, bill=bill)


def _overloads(site: Site, plan: Plan) -> Iterator[Violation]:
    limits_kw: list[tuple[str, str, Floats, Floats | float]] = []
    for name, grid in site.grids.items():
        power_kw, (most_in_kw, most_out_kw) = plan.assets[name]["power_kw"], grid.limits_kw(plan.series, plan.timeline)
        limits_kw += [(name, "max_import_kw", power_kw, most_in_kw), (name, "max_export_kw", -power_kw, most_out_kw)]
    limits_kw += [
        (name, "max_kw", np.abs(plan.assets[name]["power_kw"]), line.max_kw) for name, line in site.lines.items()
    ]
    for name, rule, flow_kw, limit_kw in limits_kw:
        tolerance_kw = _NOTICED_OVERLOAD * float(np.abs(flow_kw).max()) + 1e-3
        yield from violations_in(
            plan.timeline, name, rule, flow_kw - limit_kw, tolerance_kw, f"is up to {{:.4g}} kW beyond {rule}"
        )
