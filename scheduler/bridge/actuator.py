"""Keeps one device at its setpoint while that is valid, and releases it afterwards."""

import logging
import math
from collections.abc import Callable

from gridhelm.adapters.modbus.connection import RequestRefused, Write
from gridhelm.adapters.modbus.driver import PowerControl
from gridhelm.models.settings.modbus import HeartbeatRegister, ScaledRegister
from gridhelm.scheduler.bridge.admission import TimedSetpoint

log = logging.getLogger(__name__)

RETRY_RELEASE_S = 5
_LARGEST_COUNT = 2**15 - 1


class Actuator:
    """It has no clock and no connection of its own. `write` may raise `DeviceUnreachable`, which is passed on."""

    def __init__(self, name: str, write: Callable[[Write], None], release_at: float) -> None:
        """An earlier bridge may have been killed, so without a setpoint the device is released at `release_at`."""
        self._name, self._write = name, write
        self.wanted: TimedSetpoint | None = None
        """The newest admitted setpoint. Another thread may set it."""
        self.problem: str | None = None
        self.heartbeat_problem: str | None = None
        self.was_commanded = False
        self._refused: TimedSetpoint | None = None
        self._held: TimedSetpoint | None = None
        self._release_at: float | None = release_at
        """None once it is released."""
        self._unreleased: list[Write] | None = None
        self._written: list[Write] | None = None
        """What the device is known to hold."""
        self._rewritten_at = self._beaten_at = self._timer_set_at = self._timer_ends_at = -math.inf
        self._timed_deadline = -math.inf
        self._beats = 0

    @property
    def is_released(self) -> bool:
        return self._release_at is None

    def forget(self) -> None:
        """The device may have restarted, so what it holds is not known."""
        self._written = None

    def end(self) -> None:
        """The next step releases the device."""
        self.wanted = self._held = None
        if not self.is_released:
            self._release_at = -math.inf

    def step(self, control: PowerControl, now: float) -> None:
        wanted = self.wanted
        if self._held and wanted and wanted is not self._refused and now >= wanted.deadline:
            # It has replaced the one that is held, even if it came too late to be written.
            self._held, self._release_at = wanted, -math.inf
        for order in (wanted, self._held):  # one that is refused leaves the last in force, until its own deadline
            if order and order is not self._refused and now < order.deadline and self._follow(control, order, now):
                self._beat(control.heartbeat, now)
                return
        if self._release_at is not None and now >= self._release_at:
            self._release(control, now)

    def _follow(self, control: PowerControl, order: TimedSetpoint, now: float) -> bool:
        try:
            values = control.encode(order.setpoint)
        except ValueError as error:
            return self._refuse(order, f"a setpoint is refused: {error}")
        if self._release_at is None or self._unreleased is not None:
            self._release_at, self._unreleased = now, None  # a write may take effect even if it seems to fail
        try:
            self._update(control, values, order.deadline, now)
        except RequestRefused as refusal:
            return self._refuse(order, f"the device {refusal}")
        if order is self.wanted:
            self.problem = None
        if self._held is None:
            log.info("%s: following setpoints", self._name)
        self._held, self._release_at = order, order.deadline
        return True

    def _refuse(self, order: TimedSetpoint, problem: str) -> bool:
        self.problem = problem
        if order is self._held:
            self._held, self._release_at = None, -math.inf
        if order is self.wanted:
            self._refused = order
        return False

    def _update(self, control: PowerControl, values: list[Write], deadline: float, now: float) -> None:
        is_stale = control.rewrite_every_s is not None and now - self._rewritten_at >= control.rewrite_every_s
        # The device's timer is wound up when half of it has run, and cut at once if the deadline comes sooner.
        is_half_run = now >= (self._timer_set_at + self._timer_ends_at) / 2 and deadline > self._timer_ends_at
        is_timer_due = control.timer is not None and (is_half_run or deadline < self._timed_deadline - 1)
        has_timed_out = control.timer is not None and now >= self._timer_ends_at
        known = None if is_stale or has_timed_out else self._written
        changed = values if known is None or is_timer_due else [write for write in values if write not in known]
        if not changed:
            return
        timer, timer_s = _timer_write(control.timer, deadline - now) if control.timer else ([], 0)
        self._written, self.was_commanded = None, True
        for write in (*(control.enable if known is None else ()), *timer, *changed, *control.commit):
            self._write(write)
        self._written, self._timed_deadline = values, deadline
        self._timer_set_at, self._timer_ends_at = now, now + timer_s
        if known is None:
            self._rewritten_at = now

    def _beat(self, register: HeartbeatRegister | None, now: float) -> None:
        if register is None or now - self._beaten_at < register.every:
            return
        self._beaten_at, self._beats = now, self._beats + 1
        count = self._beats % 2 if register.table == "coil" else self._beats % _LARGEST_COUNT + 1
        try:
            self._write(Write.of(register, count if register.value is None else register.value))
        except RequestRefused as refusal:
            self.heartbeat_problem = f"its heartbeat fails: the device {refusal}"
        else:
            self.heartbeat_problem = None

    def _release(self, control: PowerControl, now: float) -> None:
        """A write that is refused does not hold up the others, and it alone is tried again."""
        if self._held:
            log.warning("%s: the setpoint has lapsed", self._name)
        self._held = self._written = None
        refused, problem = [], None
        for write in control.release if self._unreleased is None else self._unreleased:
            try:
                self._write(write)
            except RequestRefused as refusal:
                refused.append(write)
                problem = problem or f"it is NOT released: the device {refusal}"
        if refused:
            self._release_at, self._unreleased, self.problem = now + RETRY_RELEASE_S, refused, problem
            return
        if self._unreleased is not None:
            self.problem = None
        self._release_at = self._unreleased = None
        log.info("%s: %s", self._name, "released" if control.release else "left as it is, for it has no 'release'")


def _timer_write(register: ScaledRegister, left_s: float) -> tuple[list[Write], float]:
    """The write, and the seconds that it stands for. Never zero, which to most timers means for ever."""
    counts = min(max(math.ceil(left_s / register.scale), 1), register.raw_range[1] - 1)
    return [Write.of(register, counts)], counts * register.scale
