"""A flexible job: so much energy between a start and a deadline."""

from typing import Literal

from models.assets.base import BusAsset
from models.spec import NonNegative, Positive
from models.values import Window


class RecurringRun(Window):
    energy_kwh: Positive


class Job(BusAsset):
    """An electric vehicle, a pump or a batch. Positive power is consumption."""

    type: Literal["job"]
    max_kw: Positive
    min_kw: NonNegative = 0
    """Off, or at least this. Equal to `max_kw` for a device that is only on or off."""
    interruptible: bool = True
    """False: each run is done in one piece."""
    runs: tuple[RecurringRun, ...] = ()
    """Recurring runs. Others are announced over MQTT."""
