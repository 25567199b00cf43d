"""The plain backtest's closed loop: devices obey at once, and the dispatcher sees each step's mean flows."""

from collections.abc import Iterator

from gridhelm.adapters.simulator.plant import Plant, readings_of
from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.dispatch.early_start import with_starts_under_way
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.outages import Outages
from gridhelm.scheduler.backtest.outcome import PlayedStep
from gridhelm.scheduler.backtest.policies import SetpointPolicy
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.process_image import ProcessImage

_TRIM_ROUNDS = 3  # line losses make each round miss by a few per cent
_SETTLED_KW = 1e-4


def ideal_steps(
    site: Site, record: RecordedSeries, policy: SetpointPolicy, dispatcher: Dispatcher, plant: Plant
) -> Iterator[PlayedStep]:
    timeline, outages = record.timeline, Outages(site, record)
    states = initial_state(site, timeline.start)
    for index, (start, end) in enumerate(zip(timeline.starts.tolist(), timeline.ends.tolist(), strict=True)):
        last = dispatcher.follower.plan
        planned = policy.plan(start, with_starts_under_way(site, last, states, start) if last else states)
        outcome = {name: float(values[index]) for name, values in record.outcomes.items()}
        met = outages.as_met(index, states, planned)
        policy.dispatch(dispatcher, ProcessImage(start, met, mean_over_s=end - start))
        step = plant.respond(sent := {**planned, **dispatcher.setpoints}, met, outcome, start, end)
        readings = readings_of(site, step)
        for _ in range(_TRIM_ROUNDS):
            policy.dispatch(dispatcher, ProcessImage(start, met, readings, mean_over_s=end - start))
            if all(_is_settled(step.assets[name], sent[name], new) for name, new in dispatcher.setpoints.items()):
                break
            step = plant.respond(sent := sent | dispatcher.setpoints, met, outcome, start, end)
            readings = readings_of(site, step)
        states = advance(site, outages.during(index, states), readings, start, end)
        yield PlayedStep([step], planned)


def _is_settled(columns: Columns, sent: Setpoint, new: Setpoint) -> bool:
    """Whether the new setpoint would change nothing."""
    wanted_kw = min(new.power_kw, columns["available_kw"][0]) if "available_kw" in columns else new.power_kw
    slack_kw = _SETTLED_KW * max(abs(wanted_kw), 1)
    return new.power_kw == sent.power_kw or bool(abs(wanted_kw - columns["power_kw"][0]) <= slack_kw)
