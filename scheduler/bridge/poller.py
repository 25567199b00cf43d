"""The thread of one connection. It serves the devices on it, and nothing else waits for it."""

import logging
import threading
import time
from collections.abc import Callable, Collection

from gridhelm.adapters.modbus.connection import DeviceSilent, ModbusUnit
from gridhelm.adapters.modbus.driver import Driver, Values
from gridhelm.models.core.errors import ServiceError
from gridhelm.scheduler.bridge.actuator import Actuator

log = logging.getLogger(__name__)

TICK_S = 0.1
"""How finely a lapse is timed."""
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 2
_SILENT_SHARE = 0.1
"""A device that keeps silent may take this share of the time on a connection that it shares."""


class BridgedDevice:
    def __init__(self, name: str, unit: ModbusUnit, driver: Driver, release_at: float) -> None:
        self.name, self.unit, self.driver = name, unit, driver
        self.actuator = Actuator(name, unit.write, release_at)
        self.read_at = self.retry_at = 0.0
        """When it is next read, and when it is next spoken to at all."""
        self.failures = 0
        self._outage: str | None = None
        self._known: set[str] = set()
        self._losses = unit.connection.losses
        self._fields: Collection[str] = ("power_kw",)

    @property
    def problems(self) -> list[str]:
        if self._outage:
            return [self._outage]
        refusals = (self.actuator.problem, self.actuator.heartbeat_problem)
        return [*(f"{self.unit} {fault}" for fault in self.driver.faults), *filter(None, refusals)]

    def command(self) -> None:
        if self._losses != self.unit.connection.losses:
            self._losses = self.unit.connection.losses
            self.actuator.forget()
        if self.driver.control:
            self.actuator.step(self.driver.control, time.monotonic())

    def read(self) -> Values:
        """What is known, and None for what was known the last time. All is None if nothing is known."""
        self.read_at = max(self.read_at + self.unit.settings.every, time.monotonic() + self.unit.settings.every / 2)
        values = self.driver.read(self.unit)
        if self.failures:
            self.actuator.forget()
        self.failures, self._outage, self._fields = 0, None, values.keys()
        known, self._known = self._known, {field for field, value in values.items() if value is not None}
        return {field: value for field, value in values.items() if field in known | self._known or not self._known}

    def fail(self, error: Exception, *, is_shared: bool) -> Values:
        """Leaves it alone for a while. Returns the telemetry that says that nothing is known."""
        holds_up_others = is_shared and isinstance(error, DeviceSilent)
        longest_s = self.unit.settings.timeout / _SILENT_SHARE if holds_up_others else _LONGEST_RETRY_S
        self.failures += 1
        self.read_at = self.retry_at = time.monotonic() + min(
            _FIRST_RETRY_S * 2 ** min(self.failures - 1, 10), longest_s
        )
        self._outage = f"{self.unit} {error}"
        self.driver.forget()
        return dict.fromkeys(self._fields)


class Poller(threading.Thread):
    def __init__(self, devices: list[BridgedDevice], report: Callable[[str, Values], None]) -> None:
        super().__init__(name=devices[0].unit.settings.place, daemon=True)
        self.devices, self._report = devices, report
        self.wake = threading.Event()
        self.progressed_at = time.monotonic()
        self._is_stopping = False

    def stop(self) -> None:
        """It releases its devices, and ends."""
        self._is_stopping = True
        self.wake.set()

    def run(self) -> None:
        while not self._is_stopping:
            self.wake.clear()
            # Setpoints and releases go before any further read.
            for device in self.devices:
                if time.monotonic() >= device.retry_at:
                    self._serve(device, device.command)
            first = min(self.devices, key=lambda device: device.read_at)
            if (wait_s := first.read_at - time.monotonic()) > 0:
                self.wake.wait(min(wait_s, TICK_S))
            else:
                self._serve(first, first.read)
        self._release_all()

    def _serve(self, device: BridgedDevice, action: Callable[[], Values | None]) -> None:
        try:
            values = action()
        except Exception as error:  # whatever one device does, the others must still be released in time
            if not isinstance(error, ServiceError) and not device.failures:
                log.exception("%s: unexpected failure", device.name)
            values = device.fail(error, is_shared=len(self.devices) > 1)
        if values:
            self._report(device.name, values)
        self.progressed_at = time.monotonic()

    def _release_all(self) -> None:
        for device in sorted(self.devices, key=lambda device: device.failures):
            device.actuator.end()
            if device.actuator.was_commanded and not device.driver.control:
                self._serve(device, device.read)  # SunSpec's models must be found again
            self._serve(device, device.command)
        self.devices[0].unit.connection.close()
