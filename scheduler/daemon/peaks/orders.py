"""Reads an operator's correction of a peak, and refuses what cannot be meant."""

from datetime import date

from gridhelm.adapters.mqtt.payloads import Fields, PayloadError, load
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.timeline import local_date
from gridhelm.models.site import Site
from gridhelm.models.tariffs.corrections import Correction
from gridhelm.models.tariffs.demand_terms import MOST_PAST_PERIODS
from gridhelm.scheduler.daemon.peaks.rebuild import ChargeKey
from gridhelm.scheduler.daemon.peaks.tracker import PeakTracker

_CHANGES = ("peak_kw", "discard_day", "past_kw")
_MOST_PEAKS = 60
_HIGHEST_KW = 1e9


def correction_fields(site: Site, payload: bytes) -> Fields:
    """A bare number is `peak_kw`."""
    document = load(payload)
    return Fields(document if isinstance(document, dict) else {"peak_kw": document}, site.zone)


def read_correction(tracker: PeakTracker, grid: str, fields: Fields, now: float) -> tuple[ChargeKey, Correction]:
    fields.allow(("charge", *_CHANGES, "id"))
    if not (names := [charge for asset, charge in tracker.charges if asset == grid]):
        raise PayloadError(f"{quote(grid)} is no grid with a demand charge")
    if (name := fields.label("charge") or (names[0] if len(names) == 1 else None)) is None:
        raise PayloadError(f"say which 'charge' is meant: {', '.join(names)}")
    if name not in names:
        raise PayloadError(f"charge: '{grid}' has no demand charge {quote(name)}. {suggest(name, names)}")
    if all(fields.values.get(key) is None for key in _CHANGES):
        raise PayloadError(f"say what is to change, with {' or '.join(_CHANGES)}")
    key = grid, name
    peak_kw = _demands_kw(fields, "peak_kw", 1 if tracker.charges[key].terms.peaks == 1 else _MOST_PEAKS)
    past_kw = _demands_kw(fields, "past_kw", MOST_PAST_PERIODS)
    return key, Correction(at=now, peak_kw=peak_kw, discard_day=_day(tracker, key, fields, now), past_kw=past_kw)


def _demands_kw(fields: Fields, key: str, most: int) -> tuple[float, ...] | None:
    if (given := fields.values.get(key)) is None:
        return None
    listed = given if isinstance(given, list) else [given]
    if not 0 < len(listed) <= most:
        raise PayloadError(f"{key}: give {'one number' if most == 1 else f'1 to {most} numbers'}")
    if not all(type(each) in (int, float) and 0 <= each <= _HIGHEST_KW for each in listed):
        raise PayloadError(f"{key}: {quote(given)} is not a demand in kW, of 0 or more")
    return tuple(round(float(each), 3) for each in listed)


def _day(tracker: PeakTracker, key: ChargeKey, fields: Fields, now: float) -> date | None:
    if (text := fields.label("discard_day")) is None:
        return None
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise PayloadError(f"discard_day: {quote(text)} is not a date such as 2026-01-15") from None
    days = {local_date(peak.at, fields.zone) for peak in tracker.tally(key).peaks if peak.at is not None}
    if day not in days | {local_date(now, fields.zone)}:
        raise PayloadError(f"discard_day: no peak of {day} is held for this period. Earlier ones are in 'past_kw'")
    return day
