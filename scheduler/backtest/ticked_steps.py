"""The closed loop of `backtest --tick`: the dispatcher turns at each tick, on what the plant has reported by then."""

import math
from collections.abc import Iterator, Mapping

from gridhelm.adapters.simulator.dynamic_plant import DynamicPlant
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.outages import Outages
from gridhelm.scheduler.backtest.outcome import PlayedStep
from gridhelm.scheduler.backtest.policies import SetpointPolicy
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.replanning import Replanning


def check_tick(site: Site, tick: int) -> None:
    if not 0 < tick < site.schedule.step or site.schedule.step % tick:
        step = f"the step of '{site.name}', which is {format_duration(site.schedule.step)}"
        raise InputError(f"--tick {format_duration(tick)} must be shorter than {step}, and divide it evenly.")


def coarse_series(site: Site, series: Mapping[str, SeriesData], timeline: Timeline, tick: int) -> list[str]:
    """A warning for each measured series of demand or supply that says nothing about single ticks."""
    warnings = []
    for name in dict.fromkeys(v.series for d in site.profiled.values() if isinstance(v := d.profile, SeriesRef)):
        samples = series[name].actual.between(timeline.start, timeline.end)
        if len(samples) and (length := int((samples.ends - samples.starts).min())) > tick:
            warnings.append(
                f"series.{name} has a value every {format_duration(length)}, so each holds for several ticks."
            )
    return warnings


def paced(site: Site, tick: int) -> Site:
    """With setpoints and readings that outlast a tick, and one that is lost."""
    mqtt = site.mqtt.model_copy(update={"valid_for": max(site.mqtt.valid_for, 2 * tick + 1)})
    daemon = site.daemon.model_copy(update={"stale_after": max(site.daemon.stale_after, 2 * tick + 1)})
    return site.model_copy(update={"mqtt": mqtt, "daemon": daemon})


def ticked_steps(
    site: Site,
    steps: Timeline,
    ticks: RecordedSeries,
    policy: SetpointPolicy,
    dispatcher: Dispatcher,
    plant: DynamicPlant,
) -> Iterator[PlayedStep]:
    """It plans at each step, and in between wherever the daemon would. A plan takes no time."""
    outages, replanning, edges = Outages(site, ticks), Replanning(site), set(steps.edges.tolist())
    pieces: list[Plan] = []
    planned: Mapping[str, Setpoint] = {}
    for index, (now, end) in enumerate(zip(ticks.timeline.starts.tolist(), ticks.timeline.ends.tolist(), strict=True)):
        replanning.deviation.advance(now - dispatcher.now)
        dispatcher.advance(now)
        for name, reading in plant.reports().items():
            dispatcher.monitor.telemetry.receive(name, reading, now)
        image = dispatcher.scan()
        if replanning.triggers(image, {}, dispatcher.follower.plan) or now in edges:
            decided = policy.plan(now, replanning.begin_cycle(image))
            planned = decided if now in edges else planned
            replanning.deviation.close()
            for name in decided.keys() & site.grids.keys():
                plant.tell(name, decided[name], math.inf)
        if due := policy.dispatch(dispatcher, image):
            replanning.accept(dispatcher.image(), {})
        for name, lease in due.items():
            plant.tell(name, lease.setpoint, lease.valid_until)
        for name, available in outages.available.items():
            plant.set_service(name, bool(available[index]))
        pieces += plant.run(end, {name: float(values[index]) for name, values in ticks.outcomes.items()})
        if end in edges:
            yield PlayedStep(pieces, planned)
            pieces = []
