"""Why a load is moved or shed, and why a job runs or waits."""

from gridhelm.models.assets import Job, Load
from gridhelm.models.core.formatting import kw, kwh
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.reasons.codes import Code, Reason
from gridhelm.models.reasons.situation import NOISE_KW, Situation, reaches


def load_reason(now: Situation, name: str, load: Load, setpoint: Setpoint) -> Reason:
    shift_kw, shed_kw = setpoint.shift_kw or 0, setpoint.shed_kw or 0
    demand_kw = setpoint.power_kw - shift_kw + shed_kw
    if shed_kw > NOISE_KW:
        return _shedding(now, load, shed_kw, demand_kw)
    if abs(shift_kw) <= NOISE_KW:
        return Code.SERVED, f"Served in full, about {kw(demand_kw)}."
    timeline, planned_kw = now.plan.timeline, now.plan.assets[name]["shift_kw"]
    opposite = now.next_run((planned_kw * shift_kw < -(NOISE_KW**2)) & (timeline.days == timeline.days[now.step]))
    when = now.when(opposite, load.bus, -planned_kw) if opposite else ""
    shifted_kwh = now.state(name).shifted_today_kwh
    at_most = load.shift and reaches(abs(shift_kw), demand_kw * load.shift.max_pct / 100)
    limit = f"The limit is shift.max_pct, {load.shift.max_pct:g} %." if load.shift and at_most else ""
    if shift_kw < 0:
        code, action = Code.SHIFT_AWAY, f"Drawing {kw(-shift_kw)} less"
        balance = f", having drawn {kwh(shifted_kwh)} ahead today" if shifted_kwh > NOISE_KW else ""
        balance = balance or (f", to catch up {when}" if when else "")
    else:
        code, action = Code.SHIFT_HERE, f"Drawing {kw(shift_kw)} more"
        balance = f", to catch up on {kwh(-shifted_kwh)} put off today" if shifted_kwh < -NOISE_KW else ""
        balance = balance or (f", to draw less {when}" if when else "")
    return code, f"{action}{now.while_price(load.bus, supplying=shift_kw < 0)}{balance}.", limit


def _shedding(now: Situation, load: Load, shed_kw: float, demand_kw: float) -> Reason:
    action, obstacle = f"Shedding {kw(shed_kw)} of {kw(demand_kw)}", now.obstacle(load.bus)
    if load.shed_price is not None and reaches(demand_kw * load.max_shed_pct / 100, shed_kw):
        cause = f": {obstacle}" if obstacle else now.while_price(load.bus)
        return Code.SHED_PRICED, f"{action} at its shed_price of {now.per_kwh(now.value(load.shed_price))}{cause}."
    return Code.SHED_SHORTFALL, f"{action} as the last resort: {obstacle or 'nothing else can supply it'}."


def job_reason(now: Situation, name: str, job: Job, setpoint: Setpoint) -> Reason:
    owed = job.owed(now.state(name), now.start, now.start + 1, now.site.zone)
    due = f"{kwh(owed[0][1])} are still due by {now.clock(owed[0][0].deadline)}." if owed else ""
    if setpoint.power_kw > NOISE_KW:
        limit = "The limit is max_kw." if reaches(setpoint.power_kw, job.max_kw) else ""
        return Code.JOB_RUNNING, f"Running at {kw(setpoint.power_kw)}{now.while_price(job.bus)}.", due, limit
    power_kw = now.plan.assets[name]["power_kw"]
    if run := now.next_run(power_kw > NOISE_KW):
        return Code.JOB_WAITING, f"Waiting{now.while_price(job.bus)}, to run {now.when(run, job.bus, -power_kw)}.", due
    return Code.JOB_IDLE, "The plan has nothing for it to do.", due
