"""Decides which setpoint messages a device may follow, and for how long."""

import math
from typing import NamedTuple

from gridhelm.adapters.modbus.driver import Duty
from gridhelm.adapters.mqtt import Message
from gridhelm.adapters.mqtt.payloads import PayloadError, read_setpoint
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint


class TimedSetpoint(NamedTuple):
    setpoint: Setpoint
    seq: int
    deadline: float
    """On the monotonic clock, so that setting the time of day neither prolongs nor shortens it."""


class Admission:
    """For one asset."""

    def __init__(self, duty: Duty, valid_for_s: float) -> None:
        self._duty, self._valid_for_s = duty, valid_for_s
        self._last: TimedSetpoint | None = None

    def admit(self, message: Message, wall_time: float, now: float) -> TimedSetpoint:
        """Raises `PayloadError` with the reason. A message that is refused neither replaces nor prolongs the last."""
        if message.retained:
            raise PayloadError("it is retained, and so may be of any age")
        setpoint, seq, valid_until = read_setpoint(message.payload)
        if valid_until <= wall_time:
            raise PayloadError("its valid_until has passed. If this goes on, compare the daemon's clock with this one")
        # Later than this, whatever was sent before the last setpoint has expired, and a stray `seq` must not bar all.
        last = self._last if self._last and now < self._last.deadline + self._valid_for_s else None
        if last and seq < last.seq:
            raise PayloadError("its seq is below that of an earlier one")
        if not self._duty.allows(setpoint.power_kw):
            highest = f"to {kw(self._duty.highest_kw)}" if math.isfinite(self._duty.highest_kw) else "upwards"
            raise PayloadError(
                f"{kw(setpoint.power_kw)} is beyond the rating, from {kw(self._duty.lowest_kw)} {highest}"
            )
        # A sender whose clock is ahead gets no more time than the site file gives.
        deadline = now + min(valid_until - wall_time, self._valid_for_s)
        if last and (seq, setpoint) == (last.seq, last.setpoint):
            deadline = max(deadline, last.deadline)  # repetitions share a seq, and may overtake each other
        self._last = TimedSetpoint(setpoint, seq, deadline)
        return self._last
