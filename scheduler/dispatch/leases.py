"""What each device was last told, until when that holds, and when it must be told again."""

import math
from collections.abc import Mapping

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Record
from gridhelm.models.site import Site

DEADBAND = 0.005
"""Of the rating. A smaller change of power alone waits for the next repetition."""
SAVE_S = 10
"""No setpoint is sent longer than this after the last save."""


class Lease(Record):
    setpoint: Setpoint
    seq: int
    sent_at: float
    valid_until: float
    changed_at: float
    switched_at: float
    """When `running` last changed, or was first sent."""

    def shifted(self, seconds: float) -> "Lease":
        moments = ("sent_at", "valid_until", "changed_at", "switched_at")
        return self.model_copy(update={key: getattr(self, key) + seconds for key in moments})


class Leases:
    def __init__(self, site: Site, last: Mapping[str, Lease], seq: int) -> None:
        self._site = site
        self.seq = seq + 1000 * SAVE_S  # above any that was sent after the save
        self.last = {name: lease.model_copy(update={"seq": self.seq}) for name, lease in last.items()}
        self._all_due = False

    def in_force(self, now: float) -> dict[str, Lease]:
        return {name: lease for name, lease in self.last.items() if now <= lease.valid_until}

    def renew(self, wanted: Mapping[str, Setpoint], now: float) -> dict[str, Lease]:
        """The leases to send now. `seq` rises with a change, so a device need not rewrite what is only repeated."""
        settings, in_force, due = self._site.mqtt, self.in_force(now), {}
        # The clock's milliseconds keep seq from falling even if the saved one is lost.
        seq = max(self.seq + 1, int(1000 * now))
        for name, setpoint in wanted.items():
            old = in_force.get(name)
            times = {"sent_at": now, "valid_until": math.floor(now) + settings.valid_for}
            is_due = self._all_due or old is None or now - old.sent_at >= settings.repeat
            if old and setpoint == old.setpoint:
                if is_due:
                    due[name] = old.model_copy(update=times)
            elif is_due or (old and not self._is_near(name, setpoint, old.setpoint)):
                switched_at = old.switched_at if old and old.setpoint.running == setpoint.running else now
                due[name] = Lease(setpoint=setpoint, seq=seq, changed_at=now, switched_at=switched_at, **times)
                self.seq = seq
        self.last |= due
        self._all_due = False
        return due

    def resend_all(self) -> None:
        """With the next renewal."""
        self._all_due = True

    def shift_clock(self, seconds: float) -> None:
        self.last = {name: lease.shifted(seconds) for name, lease in self.last.items()}
        self.resend_all()

    def shorten(self, seconds: float) -> None:
        """What was sent in the last seconds before a connection broke may never have arrived."""
        self.last = {
            name: lease.model_copy(update={"valid_until": lease.valid_until - seconds})
            for name, lease in self.last.items()
        }

    def _is_near(self, name: str, new: Setpoint, old: Setpoint) -> bool:
        rating = self._site.assets[name].rating_kw
        scale_kw = rating if math.isfinite(rating) else abs(old.power_kw)
        is_small = new.power_kw != 0 and abs(new.power_kw - old.power_kw) <= DEADBAND * scale_kw
        return is_small and new.model_copy(update={"power_kw": old.power_kw}) == old
