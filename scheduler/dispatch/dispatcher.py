"""The one dispatcher, which the daemon, the demo and the backtest all run.

A turn reads all inputs, decides, and writes all outputs:

    dispatcher.advance(now)
    dispatcher.monitor.telemetry.receive(...)       # each report that has come
    due = dispatcher.dispatch(dispatcher.scan(), overrides)

Each stage may overrule those before it: the plan or a safe mode, an override, the trim, and safety.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gridhelm.models.core.codes import Code
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState, Override, Record
from gridhelm.models.dispatch.plan_setpoints import stopped
from gridhelm.models.dispatch.present_minimums import with_present_minimums
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.leases import Lease, Leases
from gridhelm.scheduler.dispatch.plan_follower import PlanFollower
from gridhelm.scheduler.dispatch.plant_monitor import PlantMonitor
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.supervision import Fault
from gridhelm.scheduler.dispatch.telemetry import Measurements
from gridhelm.scheduler.dispatch.trim_loop import TrimLoop

_UNTRIMMED_KW = 1e-3


class DispatchState(Record):
    """What a dispatcher needs to go on where another left off. The fields' names are stored keys."""

    at: float
    states: dict[str, AssetState] = {}
    beliefs: Measurements = {}
    """The last accepted telemetry."""
    leases: dict[str, Lease] = {}
    seq: int = 0
    faults: dict[str, Fault] = {}


class Dispatcher:
    def __init__(self, site: Site, saved: DispatchState, now: float, *, in_file_order: bool = False) -> None:
        """`in_file_order`: the trim moves the stores in that order, and not by their losses."""
        self._site, self.now = site, now
        self.monitor = PlantMonitor(site, saved.at, saved.states, saved.beliefs, saved.faults, now)
        self.monitor.estimator.resume(saved.leases, self.monitor.telemetry, now)
        self.follower = PlanFollower(site)
        self.leases = Leases(site, saved.leases, saved.seq)
        self._trim = TrimLoop(site, in_file_order=in_file_order)
        self.setpoints: dict[str, Setpoint] = {}
        """As last decided, whether or not they were sent."""

    def advance(self, now: float) -> None:
        self.now = max(now, self.now)
        self.monitor.estimator.advance(self.now)

    def shift_clock(self, seconds: float) -> None:
        """The wall clock was set. Durations are kept."""
        self.now += seconds
        self.monitor.shift_clock(seconds)
        self.leases.shift_clock(seconds)
        self._trim.forget()

    def scan(self) -> ProcessImage:
        """Takes in the telemetry that has come, and compares it with what devices were told."""
        self._estimate()
        self.monitor.supervise(self.leases.in_force(self.now), self.now)
        return self.image()

    def image(self) -> ProcessImage:
        return self.monitor.image(self.leases.in_force(self.now), self.now)

    def dispatch(
        self, image: ProcessImage, overrides: Mapping[str, Override], *, sends: bool = True
    ) -> dict[str, Lease]:
        """The leases to send now. `overrides` are those in force."""
        intended = self.follower.setpoints(image, overrides, self.leases.in_force(image.now))
        return self.issue(intended, image, sends=sends)

    def issue(self, intended: Mapping[str, Setpoint], image: ProcessImage, *, sends: bool = True) -> dict[str, Lease]:
        """The stages after the plan and the overrides. A rule that stands in for the controller enters here."""
        image = replace(image, states=with_present_minimums(self._site, image.states, self.follower.plan, image.now))
        cold = (name for name, told in intended.items() if told.reason == Code.STARTING or image.states[name].ready_at)
        giving = {
            **intended,
            **{name: self._site.devices[name].stopped() for name in cold if image.mean_over_s is None},
        }
        trimmed_kw = self._trim.powers_kw(giving, image, self.leases.in_force(image.now), self.follower.plan)
        self.setpoints = {
            name: self._made_safe(name, self._trimmed(name, setpoint, trimmed_kw.get(name), image), image)
            for name, setpoint in intended.items()
        }
        due = self.leases.renew(self.setpoints, image.now) if sends else {}
        if image.mean_over_s is None and any(lease.changed_at == image.now for lease in due.values()):
            self._estimate()
        return due

    def release(self) -> dict[str, Lease]:
        """Each device's safe mode, for when control ends."""
        image, note = self.image(), {"band": None, "explanation": "Released: the daemon has stopped."}
        self.setpoints = {
            name: self._made_safe(name, self.follower.safe_setpoint(name, image), image).model_copy(update=note)
            for name in self._site.devices
            if name in self.leases.in_force(self.now)
        }
        self.leases.resend_all()
        return self.leases.renew(self.setpoints, self.now)

    def problems(self) -> Iterator[Alarm]:
        yield from self.monitor.problems(self.now)
        if self._trim.failure:
            yield Alarm("internal_error", None, f"the trim failed: {self._trim.failure}. Setpoints go out as planned")

    def state(self) -> DispatchState:
        monitor, leases = self.monitor, self.leases
        return DispatchState(
            at=self.now,
            states=monitor.estimator.states,
            beliefs=monitor.telemetry.measurements,
            leases=leases.last,
            seq=leases.seq,
            faults=monitor.supervisor.faults,
        )

    def _estimate(self) -> None:
        leases, planned_kw = self.leases.in_force(self.now), self.follower.planned_kw(self.now)
        self.monitor.estimator.observe(self.monitor.telemetry, leases, planned_kw)

    def _trimmed(self, name: str, setpoint: Setpoint, power_kw: float | None, image: ProcessImage) -> Setpoint:
        if store := self._site.stores.get(name):  # first, or the meters would be blamed for its own limit
            setpoint = store.within_live_limits(setpoint, image.states[name])
        if power_kw is None or abs(power_kw - setpoint.power_kw) <= _UNTRIMMED_KW:
            return setpoint
        # No figure: a text that follows the power would defeat the leases' deadband.
        explanation = f"{setpoint.explanation} That is the plan, and the power sent is trimmed to the meters' readings."
        return setpoint.model_copy(update={"power_kw": power_kw, "explanation": explanation})

    def _made_safe(self, name: str, wanted: Setpoint, image: ProcessImage) -> Setpoint:
        state = image.states[name]
        if state.available:
            return self._site.devices[name].limited(wanted, state, image.now, self._site.facts)
        if wanted.reason == Code.UNAVAILABLE or name in image.unmeasured:  # it is stopped already
            return wanted
        return stopped(self._site, name, Code.UNAVAILABLE, "Out of service, so it is told to do nothing.")
