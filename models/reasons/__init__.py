"""Why each setpoint is what it is: a stable code, and a few sentences whose figures come from the plan."""

from collections.abc import Iterable, Mapping

from gridhelm.models.assets import Dispatchable, Job, Load, Renewable, Store
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.state import AssetState, Override
from gridhelm.models.reasons.codes import Code, Reason
from gridhelm.models.reasons.demand import job_reason, load_reason
from gridhelm.models.reasons.situation import Situation
from gridhelm.models.reasons.storage import storage_reason, stored_energy_note
from gridhelm.models.reasons.supply import generator_reason, renewable_reason
from gridhelm.models.site import Site

__all__ = ["Code", "explain"]


def explain(
    site: Site,
    plan: Plan,
    states: Mapping[str, AssetState],
    setpoints: Mapping[str, Setpoint],
    *,
    overrides: Iterable[Override] = (),
    step: int = 0,
) -> dict[str, Setpoint]:
    """The setpoints for one step of the plan, with `reason` and `explanation` filled in.

    `states` are those at the step's start. A setpoint that already has an explanation keeps it.
    """
    now = Situation(site, plan, states, step)
    ends = {order.asset: order.end for order in overrides if order.start <= now.start < order.end}

    def explained(name: str, setpoint: Setpoint) -> Setpoint:
        if setpoint.explanation:
            return setpoint
        code, *sentences = _reason(now, name, setpoint, ends.get(name))
        if setpoint.source == "plan" and name not in site.profiled:
            sentences += _readiness(site, plan)
        return setpoint.model_copy(update={"reason": code.value, "explanation": " ".join(filter(None, sentences))})

    return {name: explained(name, setpoint) for name, setpoint in setpoints.items()}


def _reason(now: Situation, name: str, setpoint: Setpoint, override_end: int | None) -> Reason:
    asset = now.site.devices[name]
    if setpoint.source == "fallback":
        return Code.FALLBACK, f"In its safe mode, at {kw(setpoint.power_kw)}: no plan can be followed."
    if not now.state(name).available:
        return Code.UNAVAILABLE, "Out of service, so the plan does without it."
    if setpoint.source == "override":
        until = f" until {now.clock(override_end)}" if override_end else ""
        note = stored_energy_note(now, name) if name in now.site.stores else ""
        return Code.OVERRIDE, f"{asset.action(setpoint)} on an operator's order{until}.", note
    match asset:
        case Store():
            return storage_reason(now, name, asset, setpoint)
        case Dispatchable():
            return generator_reason(now, name, asset, setpoint)
        case Renewable():
            return renewable_reason(now, name, asset, setpoint)
        case Load():
            return load_reason(now, name, asset, setpoint)
        case Job():
            return job_reason(now, name, asset, setpoint)
    return Code.PLANNED, f"{asset.action(setpoint)}, as planned."


def _readiness(site: Site, plan: Plan) -> list[str]:
    """What the plan is ready for, which may be why a setpoint looks dear."""
    notes = []
    if (chance := plan.figures.get("outage_probability", 0)) >= 0.005:
        notes.append(f"The plan allows for a {100 * chance:.0f} % chance of an outage.")
    if site.resilience.autonomy:
        notes.append(f"The site must be able to last {format_duration(site.resilience.autonomy)} as an island.")
    return notes
