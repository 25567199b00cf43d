"""A rate's demand charges: one for each season of the flat charge, and one for each time of use."""

from gridhelm.adapters.text_file import quote
from gridhelm.adapters.urdb.schedules import Keys, WeekSchedule
from gridhelm.adapters.urdb.tiers import Remarks, check_order, read_tiers
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, MINUTE
from gridhelm.models.tariffs.demand_terms import MOST_PAST_PERIODS

FLAT = "flat_demand"
_REST_OF_YEAR = 11


def demand_charges(remarks: Remarks, *, needs_billed_demand: bool, follows_calendar: bool) -> dict[str, Keys]:
    """`needs_billed_demand`: there is to be a charge named `FLAT` that holds all year, if only at no price."""
    ratchet = _ratchet(remarks)
    flat, by_time = _flat(remarks, meters_all_year=bool(ratchet) or not follows_calendar), _by_time_of_use(remarks)
    looks_back = flat or by_time
    if needs_billed_demand and FLAT not in flat:
        looks_back = looks_back | {FLAT: {"price": 0}}
    charges = looks_back | by_time
    field = "lookbackpercent" if remarks.record.number("lookbackpercent") else "demandratchetpercentage"
    if ratchet and flat and by_time:
        remarks.note(field, "is applied to the flat demand charge, and not to those by time of use")
    for name, terms in looks_back.items() if ratchet else ():
        if len({month for window in terms.get("when", ()) for month in window["months"]}) in range(1, 12):
            why = "looks back from one season's demand charge into another's"
            remarks.refuse(field, why, "each season looks back on its own months")
        charges[name] = terms | ratchet
    if any(
        tier.get("rate") or tier.get("adj") for p in remarks.record.structure("coincidentratestructure") for tier in p
    ):
        remarks.refuse("coincidentratestructure", "bills the demand at the utility's own peak, whose time is not known")
    interval = _interval(remarks) if charges else {}
    return {name: terms | interval for name, terms in charges.items()}


def _flat(remarks: Remarks, *, meters_all_year: bool) -> dict[str, Keys]:
    """Windows are the cheaper way to give a season, but hide the other seasons' peaks and cut billing months."""
    record, field = remarks.record, "flatdemandstructure"
    if not (count := len(record.structure(field))):
        return {}
    if count > 1 and "flatdemandmonths" not in record.fields:
        raise InputError(f"{record.named(field)} needs 'flatdemandmonths', which says when each of its periods holds.")
    periods = record.as_periods(record.monthly("flatdemandmonths"), "flatdemandmonths", field)
    prices = {period: _prices(remarks, field, "flatdemandunit", period) for period in sorted(set(periods))}
    charges: dict[str, Keys] = {}
    for period, terms in prices.items():
        months = [month for month, other in enumerate(periods, start=1) if prices[other] == terms]
        if terms and len(months) == 12:
            return {FLAT: terms}
        season: Keys = {"billed_in": months} if meters_all_year else {"when": [{"months": months}]}
        if terms and (seasonal := terms | season) not in charges.values():
            charges[f"{FLAT}_{period}"] = seasonal
    return charges


def _by_time_of_use(remarks: Remarks) -> dict[str, Keys]:
    record, field = remarks.record, "demandratestructure"
    if not any(tier.get("rate") or tier.get("adj") for tiers in record.structure(field) for tier in tiers):
        return {}
    windows = WeekSchedule(record, "demand").windows(lambda period, _: period)
    return {
        f"tou_demand_{period}": terms | ({"when": when} if len(windows) > 1 else {})
        for period, when in sorted(windows.items())
        if (terms := _prices(remarks, field, "demandrateunit", period))
    }


def _prices(remarks: Remarks, field: str, unit_field: str, period: int) -> Keys:
    """Empty if the period costs nothing."""
    record, tiers = remarks.record, read_tiers(remarks, field, period)
    if not any(tier.price for tier in tiers):
        return {}
    for name, unit in [(unit_field, record.text(unit_field)), *((field, tier.unit) for tier in tiers)]:
        if unit.lower() not in ("", "kw"):
            remarks.refuse(
                name, f"gives demand in {quote(unit)}, and only kW in a month can be billed", "it is so taken"
            )
    if any(tier.price < 0 for tier in tiers):
        remarks.refuse(field, "has a negative price, which would reward a peak", "that tier costs nothing")
    check_order(record, field, period, tiers)
    *lower, last = tiers
    limits = [0, *(tier.limit for tier in lower)]
    slices = [
        {"up_to_kw": tier.limit, "price": max(tier.price, 0)}
        for tier, below in zip(lower, limits, strict=False)
        if tier.limit != below
    ]
    return {"tiers": [*slices, {"price": max(last.price, 0)}]} if slices else {"price": max(last.price, 0)}


def _ratchet(remarks: Remarks) -> Keys:
    """Newer rates give it in the three `lookback` fields, and older ones as a share for each month."""
    record, field = remarks.record, "lookbackpercent"
    pct, months = _as_pct(record.number(field)), record.number("lookbackrange")
    by_month = [_as_pct(share) for share in record.monthly("demandratchetpercentage")]
    if len({pct, *by_month} - {0}) > 1:
        why = "gives the ratchet more than one percentage"
        remarks.refuse("demandratchetpercentage", why, "'lookbackpercent' holds" if pct else "there is no ratchet")
    elif not pct:
        field, pct = "demandratchetpercentage", max(by_month)
    if not pct:
        return {}
    if not 0 < pct <= 100 or months not in range(MOST_PAST_PERIODS + 1):
        raise InputError(f"{record.named(field)} must be a fraction, and 'lookbackrange' 0 to 60 months.")
    marks = record.monthly("lookbackmonths") if field == "lookbackpercent" else by_month
    set_in = [month for month, mark in enumerate(marks, start=1) if mark]
    ratchet: Keys = {"pct": pct, "months": int(months) or _REST_OF_YEAR}
    if not months:
        remarks.note(field, f"has no 'lookbackrange', so it looks back {_REST_OF_YEAR} months")
    if 0 < len(set_in) < 12:
        remarks.note(field, f"looks back on the peaks of months {', '.join(map(str, set_in))}, and holds in all months")
        ratchet["set_in"] = set_in
    return {"ratchet": ratchet}


def _as_pct(share: float) -> float:
    return round(100 * share if share <= 1 else share, 6)


def _interval(remarks: Remarks) -> Keys:
    minutes = remarks.record.number("demandwindow")
    if minutes and not (minutes in range(1, 61) and DAY % (minutes * MINUTE) == 0):
        remarks.refuse("demandwindow", f"is {minutes:g} minutes, which is no meter's interval", "it is 15")
        return {}
    return {"interval": f"{minutes:g}min"} if minutes else {}
