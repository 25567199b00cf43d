"""The daemon's control loop and the real controller in closed loop with the devices, on a simulated clock."""

import json
from collections import defaultdict

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt import Message
from gridhelm.models.core.errors import PlanningError
from gridhelm.scheduler.daemon.control_loop import ControlLoop
from gridhelm.scheduler.daemon.cycles.planner import Planner
from gridhelm.scheduler.daemon.cycles.timetable import Timetable
from gridhelm.scheduler.planning.controller import Controller
from tests.scheduler.daemon.reference import ROOT, Devices, at


class Rig:
    def __init__(self, site, state_dir, start="10:00", soc_pct=50.0, *, paused=False):
        self.site, self.state_dir = site, state_dir
        self.devices = Devices(site, at(start), soc_pct)
        self.sent = defaultdict(list)
        """By topic, less its root."""
        self.snapshots = []
        self.solver_failure = None
        self.solver_is_slow = False
        """A cycle that has begun ends only when this is False again."""
        self._controller, self._controlled = None, None
        self._outcome = self.loop = None
        self.start(paused=paused)

    @property
    def now(self):
        return self.devices.now

    def start(self, *, paused=False):
        if self._controlled is not self.site:
            self._controller, self._controlled = Controller(self.site), self.site
        recorder = Recorder(self.site.model_copy(update={"influx": None}), self.state_dir)  # which does nothing
        self.loop = ControlLoop(self.site, self.state_dir, self, recorder, self.now, paused=paused)
        self.planner, self._outcome = Planner(self.site, self.state_dir, self), None
        self.loop.connected(self.now)

    def kill(self):
        """As SIGKILL does: nothing more is saved or sent."""
        self.loop._persistence.close()
        self.planner.close()
        self.loop = None

    def stop(self):
        self.loop.close(self.now, release=True)
        self.kill()

    def restart(self, down_s=5):
        self.kill()
        self.run(down_s)
        self.start()
        self.turn()

    def publish(self, topic, payload, *, retain=False, expiry_s=None):
        self.sent[topic.removeprefix(f"{ROOT}/")].append(json.loads(payload) if payload else None)
        if topic.startswith(ROOT):
            self.devices.tell(topic, payload)

    def decide(self, snapshot, memory):
        self.snapshots.append(snapshot)
        if self.solver_failure:
            raise PlanningError(self.solver_failure)
        return self._controller.decide(snapshot, memory)

    def turn(self, orders=(), telemetry=()):
        """All that happens at one instant."""
        while self.loop:
            reports = [Message(topic, payload.encode()) for topic, payload in self.devices.reports()]
            outcome, told = None, dict(self.devices.told)
            if not self.solver_is_slow:
                outcome, self._outcome = self._outcome, None
            self.loop.turn(self.now, [*reports, *telemetry], orders, outcome)
            orders = telemetry = ()
            if request := self.loop.request():
                self._outcome = self.planner.run(request)
            has_changed = any(new["seq"] != told.get(name, {}).get("seq") for name, new in self.devices.told.items())
            if not has_changed and (self._outcome is None or self.solver_is_slow):
                return

    def run(self, seconds, stride=30):
        end = self.now + seconds
        while self.now < end:
            due = Timetable(self.site).after(self.now)
            self.devices.advance(min(end, due, self.now + stride) - self.now)
            if self.loop and self.now == due:
                self.loop.cycles.request("schedule")
            self.turn()

    def run_until(self, clock, stride=30):
        self.run(at(clock) - self.now, stride)

    def order(self, leaf, payload, *, retained=False):
        """The reply, if there is one."""
        replies = self.sent[leaf.removesuffix("set") + "reply"]
        count = len(replies)
        raw = (
            payload
            if isinstance(payload, bytes)
            else (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        )
        self.turn([Message(f"{ROOT}/{leaf}", raw, retained)])
        return replies[-1] if len(replies) > count else None

    def report(self, asset, payload, *, retained=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        return Message(f"{ROOT}/asset/{asset}/telemetry", text.encode(), retained)

    def override(self, asset, payload, **flags):
        return self.order(f"asset/{asset}/override/set", payload, **flags)

    def setpoints(self, asset):
        return self.sent[f"asset/{asset}/setpoint"]

    def told(self, asset, *keys):
        values = tuple(self.setpoints(asset)[-1][key] for key in keys or ["power_kw"])
        return values if len(values) > 1 else values[0]

    @property
    def status(self):
        return self.sent["status"][-1]

    @property
    def plan(self):
        return self.sent["plan"][-1]

    @property
    def problems(self):
        """The messages by kind."""
        return {problem["kind"]: problem["message"] for problem in self.status["problems"]}
