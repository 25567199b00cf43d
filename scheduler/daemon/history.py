"""Looking back through a state directory, which a daemon may be writing meanwhile."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from gridhelm.adapters.mqtt.payloads import setpoint_json
from gridhelm.adapters.state_store import Archive, Cycle, StateStore
from gridhelm.adapters.state_store.archive import Result
from gridhelm.models.core.errors import InputError, PlanningError
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.timeline import iso
from gridhelm.models.reasons.situation import Situation
from gridhelm.models.reasons.storage import stored_energy_note
from gridhelm.scheduler.daemon.persistence import JournalEntry

_SAME_KW = 1e-3
_REACH = "Only the last `daemon.keep_cycles_for` is kept."


def explain_moment(state_dir: Path, moment: float, asset: str | None = None) -> dict[str, Any]:
    """What devices were told, and why."""
    with closing(StateStore(state_dir, read_only=True)) as store:
        entry = store.noted(moment, JournalEntry)
    if entry is None:
        raise InputError(f"{state_dir} holds nothing from as early as {iso(moment)}. {_REACH}")
    if moment > entry.until:
        raise InputError(
            f"no daemon was running at {iso(moment)}. Its last record before is of {iso(entry.at)}: try --at."
        )
    if asset is not None and asset not in entry.setpoints:
        raise InputError(
            f"'{asset}' had no setpoint at {iso(moment)}. These had: {', '.join(entry.setpoints) or 'none'}."
        )
    assets = {name: setpoint_json(setpoint) for name, setpoint in entry.setpoints.items() if asset in (None, name)}
    with closing(Archive(state_dir, read_only=True)) as archive:
        cycle = None if entry.cycle is None else archive.numbered(entry.cycle)
    if cycle:
        _add_energy_values(assets, cycle, entry.at)
    return {"time": iso(moment), "planned_at": cycle and iso(cycle.snapshot.now), "sent": entry.sent, "assets": assets}


def _add_energy_values(assets: dict[str, dict[str, Any]], cycle: Cycle, moment: float) -> None:
    plan = cycle.result.plan if cycle.result else None
    if plan is None or not 0 <= (step := plan.timeline.index(moment)) < len(plan.timeline):
        return
    situation = Situation(cycle.site, plan, cycle.snapshot.assets, step)
    for name in cycle.site.stores.keys() & assets.keys():
        if situation.state(name).available and (note := stored_energy_note(situation, name)):
            assets[name]["energy_value"] = situation.planned(name, "energy_value")
            if note not in assets[name]["explanation"]:
                assets[name]["explanation"] += f" {note}"


def replay_cycle(state_dir: Path, moment: float | None, mps: Path | None = None) -> dict[str, Any]:
    """The last cycle up to a moment, solved by a new controller on the site as it then was."""
    from gridhelm.adapters.reports.mps import ModelFile  # the solver stack, which nothing else here needs
    from gridhelm.scheduler.planning.controller import Controller

    with closing(Archive(state_dir, read_only=True)) as archive:
        cycle = archive.latest() if moment is None else archive.latest(moment)
    if cycle is None:
        raise InputError(f"{state_dir} holds no cycle{'' if moment is None else f' up to {iso(moment)}'}. {_REACH}")
    with ModelFile(mps) as model_file:
        try:
            controller = Controller(cycle.site, time_limit_s=cycle.site.daemon.solve_limit, solver=model_file.solver)
            decision = controller.decide(cycle.snapshot, cycle.memory)
            model_file.choose(decision.plan)
            again = Result(plan=decision.plan, setpoints=dict(decision.setpoints))
        except (PlanningError, InputError) as error:
            again = Result(failure=str(error))
    differences = list(_differences(cycle.result, again))
    return {
        "cycle": cycle.id,
        "time": iso(cycle.snapshot.now),
        "reproduced": not differences,
        "differences": differences,
        "failure": again.failure,
        "setpoints": {name: setpoint_json(setpoint) for name, setpoint in again.setpoints.items()},
        "plan": again.plan and again.plan.as_json(),
    }


def _differences(then: Result | None, now: Result) -> Iterator[str]:
    if then is None:
        yield "the daemon had not finished this cycle"
    elif then.plan is None or now.plan is None:
        if then.failure != now.failure:
            yield f"the daemon had no plan: {then.failure}" if then.failure else "the daemon had a plan"
    else:
        for name, setpoint in then.setpoints.items():
            power_kw = now.setpoints[name].power_kw
            planned_kw = then.plan.assets[name]["power_kw"], now.plan.assets[name]["power_kw"]
            if abs(setpoint.power_kw - power_kw) > _SAME_KW or setpoint.running != now.setpoints[name].running:
                yield f"{name} was told {kw(setpoint.power_kw)}, and now {kw(power_kw)}"
            elif len(planned_kw[0]) != len(planned_kw[1]) or not np.allclose(*planned_kw, rtol=0, atol=_SAME_KW):
                yield f"{name} has the same setpoint, but its plan differs in later steps"
