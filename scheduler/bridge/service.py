"""The bridge's main thread: it speaks to the broker and to systemd, and never waits for a device."""

import logging
import time
from collections import deque
from typing import Any

from gridhelm.adapters.modbus.connection import ModbusUnit, units_by_connection
from gridhelm.adapters.modbus.driver import Values, duty_of, modbus_devices
from gridhelm.adapters.modbus.sunspec import new_driver
from gridhelm.adapters.mqtt import Link, Message, Topics
from gridhelm.adapters.mqtt.inbox import LARGEST_PAYLOAD
from gridhelm.adapters.mqtt.payloads import PayloadError, dump
from gridhelm.adapters.systemd import Notifier
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.site import Site
from gridhelm.scheduler.bridge.admission import Admission
from gridhelm.scheduler.bridge.poller import BridgedDevice, Poller

log = logging.getLogger(__name__)

RELEASE_WITHIN_S = 20
"""At a stop. The unit and the compose file allow 30 s."""
STALLED_AFTER_S = 120
_TICK_S = 0.5
_BACKLOG_PER_DEVICE = 5


class Bridge:
    def __init__(self, site: Site) -> None:
        self._site, self._topics, self._notifier = site, Topics(site), Notifier()
        self._admissions: dict[str, Admission] = {}
        self._readings: deque[tuple[str, Values]] = deque(maxlen=10_000)
        self._pollers = [
            Poller([self._new_device(name, unit) for name, unit in units.items()], self._queue)
            for units in units_by_connection(modbus_devices(site))
        ]
        if not self._pollers:
            raise InputError("No asset has 'device.modbus', so there is nothing to bridge. See docs/modbus.md.")
        self._devices = {device.name: (device, poller) for poller in self._pollers for device in poller.devices}
        self._link = Link(
            site.mqtt,
            f"gridhelm.{site.name}.bridge",
            [self._topics.of(name, "setpoint") for name in self._devices],
            keep_retain_flag=True,
            largest_packet=2 * LARGEST_PAYLOAD,
        )
        self._ignored: dict[str, str] = {}
        self._problems: list[str] = []
        self._is_stopping = False

    def _new_device(self, name: str, unit: ModbusUnit) -> BridgedDevice:
        asset, mqtt = self._site.assets[name], self._site.mqtt
        assert asset.device
        duty = duty_of(self._site, name)
        self._admissions[name] = Admission(duty, mqtt.valid_for)
        # A store may idle until its next setpoint. Anything else gets time to hear it, lest a restart stop an engine.
        grace_s = 0 if duty.kind == "store" else min(2 * mqtt.repeat, mqtt.valid_for)
        return BridgedDevice(name, unit, new_driver(asset.device, duty), time.monotonic() + grace_s)

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._is_stopping = True

    def run(self) -> None:
        """Until `stop`. Raises `ServiceError` if a device that was given a setpoint could not be released."""
        log.info("bridging %s", ", ".join(self._devices))
        self._link.start()
        for poller in self._pollers:
            poller.start()
        self._notifier.ready()
        try:
            while not self._is_stopping:
                self._link.wake.wait(_TICK_S)
                self._link.wake.clear()
                for message in self._link.receive():
                    self._hear(message)
                self._publish()
                self._supervise()
        finally:
            self._shut_down()
        if held := [name for name, device in self.status()["devices"].items() if not device["released"]]:
            raise ServiceError(f"Could not release {', '.join(held)}. It may still follow its last setpoint.")

    def status(self) -> dict[str, Any]:
        devices = {
            name: {"released": device.actuator.is_released or not device.actuator.was_commanded}
            for name, (device, _) in self._devices.items()
        }
        return {"devices": devices, "problems": self._problems}

    def _hear(self, message: Message) -> None:
        name = self._topics.split(message.topic)[0]
        if name not in self._devices or not message.payload:  # an empty message clears a retained one
            return
        device, poller = self._devices[name]
        try:
            device.actuator.wanted = self._admissions[name].admit(message, time.time(), time.monotonic())
        except PayloadError as reason:
            self._ignored[name] = f"{name}: a setpoint is ignored: {reason}"
            self._supervise()
        else:
            self._ignored.pop(name, None)
            poller.wake.set()

    def _queue(self, name: str, values: Values) -> None:
        self._readings.append((name, values))
        self._link.wake.set()

    def _publish(self) -> None:
        """Readings are dated on arrival, so none is queued for a broker that has stopped taking them."""
        newest: dict[str, Values] = {}
        while self._readings:
            name, values = self._readings.popleft()
            newest[name] = newest.get(name, {}) | values  # a field that has become unknown is reported once only
        for name, values in newest.items():
            if self._link.backlog < _BACKLOG_PER_DEVICE * len(self._devices):
                self._link.publish(self._topics.of(name, "telemetry"), dump(values))

    def _supervise(self) -> None:
        problems = [f"{name}: {problem}" for name, (device, _) in self._devices.items() for problem in device.problems]
        problems += filter(None, [*self._ignored.values(), self._link.problem])
        if problems != self._problems:
            for problem in problems:
                if problem not in self._problems:
                    log.warning("%s", problem)
            if not problems:
                log.info("all is in order again")
            self._problems = problems
            self._notifier.status("; ".join(problems) or "in order")
        oldest = time.monotonic() - STALLED_AFTER_S
        if all(poller.is_alive() and poller.progressed_at > oldest for poller in self._pollers):
            self._notifier.watchdog()

    def _shut_down(self) -> None:
        self._notifier.stopping()
        deadline = time.monotonic() + RELEASE_WITHIN_S
        for poller in self._pollers:
            poller.stop()
        for poller in self._pollers:
            poller.join(max(deadline - time.monotonic(), 0))
        self._link.close()
