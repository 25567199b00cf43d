"""A whole rate as the keys of a grid. Each field is billed, named in a note, refused, or known to be description."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from gridhelm.adapters.text_file import printable, quote
from gridhelm.adapters.urdb.demand import FLAT, demand_charges
from gridhelm.adapters.urdb.energy import EnergyPrices
from gridhelm.adapters.urdb.record import RateRecord
from gridhelm.adapters.urdb.schedules import Keys
from gridhelm.adapters.urdb.tiers import Remarks
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.tariffs.rate import Tariff

_KNOWN = re.compile(
    r"(energy|demand|coincident)(ratestructure|rateunit|rateschedule|week(day|end)schedule|attrs|comments)"
    r"|flatdemand(structure|unit|months)|lookback(percent|range|months)|fueladjustmentsmonthly"
    r"|demand(window|ratchetpercentage|reactivepowercharge)|dgrules|usenetmetering|fixedattrs"
    r"|fixedcharge(firstmeter|eaaddl|units)|mincharge(units)?|(fixed|min)monthlycharge|annualmincharge"
    # Who may take the rate, and what is said about it.
    r"|peakkw.*|voltage.*|(min|max)(demand|energy)|(demand|energy|service)(min|max|hist|units)|.*labels?|.*comments"
)
_SOUNDS_PRICED = re.compile(r"charge|struct|strux|ratchet|lookback|adjust|demand|coincident")


@dataclass(frozen=True)
class Customer:
    """What the site file says that bears on how a rate is read."""

    currency: str
    has_supply: bool
    """Or a store."""
    has_export_price: bool
    is_billed_by_calendar_month: bool


def grid_keys(record: RateRecord, tariff: Tariff, customer: Customer) -> Keys:
    """`import_price`, `demand_charges`, perhaps `export_price`, and as `rate` what goes into the `tariff`."""
    if "energyratestructure" not in record.fields:
        raise InputError("it has no 'energyratestructure', so no price of energy. Ask the API with detail=full.")
    if record.text("country").upper() == "USA" and (currency := customer.currency) != "USD":
        raise InputError(f"its prices are in USD, and the site's currency is {quote(currency)}. Make that USD.")
    remarks = Remarks(record, {name.lower() for name in tariff.ignore})
    energy = EnergyPrices(remarks)
    charges = demand_charges(
        remarks, needs_billed_demand=energy.depends_on_demand, follows_calendar=customer.is_billed_by_calendar_month
    )
    keys = {"import_price": energy.first_prices(), "demand_charges": _begun(charges, tariff)}
    keys |= _export(remarks, energy, tariff, customer)
    rate = {
        "name": printable(": ".join(filter(None, [record.text("utility"), record.text("name")])) or tariff.urdb.name),
        "block_periods": energy.block_periods(),
        "block_demand": FLAT if energy.depends_on_demand else None,
        "fixed": _standing(remarks, "fixedchargefirstmeter", "fixedchargeunits", fixedmonthlycharge="month"),
        "minimum": _standing(remarks, "mincharge", "minchargeunits", minmonthlycharge="month", annualmincharge="year"),
    }
    _remark_on_the_rest(remarks)
    if tariff.initial_kwh and not energy.has_blocks:
        raise InputError("it has no energy blocks, for which 'initial_kwh' would count. Leave that key out.")
    if remarks.refusals:
        raise InputError(
            f"this rate cannot be represented: {'; '.join(remarks.refusals.values())}. Mend the file, write the "
            f"prices as the grid's own keys, or add 'ignore: [{printable(', '.join(remarks.refusals))}]' to the tariff."
        )
    return keys | {"rate": rate | {"notes": list(remarks.notes)}}


def _begun(charges: dict[str, Keys], tariff: Tariff) -> dict[str, Keys]:
    """With the peaks that the site file says are set already."""
    for name, peak_kw in tariff.initial_kw.items():
        if name not in charges:
            raise InputError(f"'initial_kw' names '{name}', which is no demand charge of it. {suggest(name, charges)}")
        charges[name]["initial_kw"] = peak_kw
    looking_back = [terms for terms in charges.values() if "ratchet" in terms]
    if tariff.past_kw and not looking_back:
        raise InputError("it has no ratchet, for which 'past_kw' would count. Leave that key out.")
    for terms in looking_back:
        terms["past_kw"] = list(tariff.past_kw)
    return charges


def _export(remarks: Remarks, energy: EnergyPrices, tariff: Tariff, customer: Customer) -> Keys:
    record, has_supply, has_export_price = remarks.record, customer.has_supply, customer.has_export_price
    field = "dgrules" if "dgrules" in record.fields else "usenetmetering"
    rule = record.text("dgrules", "Net Metering" if record.text(field).lower() in ("true", "1") else "")
    if rule.lower() == "buy all sell all" and has_supply:
        remarks.refuse(field, "is 'Buy All Sell All', under which own supply saves no import", "it does")
    elif rule.lower() == "net billing hourly" and has_supply:
        remarks.note(field, "is 'Net Billing Hourly', and import and export are netted within each step instead")
    if tariff.net_metering:
        if has_export_price:
            raise InputError("'net_metering' and the grid's 'export_price' both say what export earns. Keep one.")
        if energy.has_blocks:
            raise InputError("'net_metering' cannot be represented with energy blocks. Give an 'export_price' instead.")
        if energy.has_sell_prices:
            remarks.note("sell", "is not used: under 'net_metering' export earns the import price")
        return {"export_price": energy.first_prices()}
    if energy.has_sell_prices and has_export_price:
        remarks.note("sell", "is not used: the grid's 'export_price' says what export earns")
    elif energy.has_sell_prices:
        return {"export_price": energy.sell_prices()}
    elif rule and has_supply and not has_export_price:
        mend = "'net_metering: true' in the tariff, or " if rule.lower() == "net metering" else ""
        remarks.note(field, f"is {quote(rule)}, but nothing is exported without {mend}the grid's 'export_price'")
    return {}


def _standing(remarks: Remarks, field: str, unit_field: str, **older_fields: str) -> Keys | None:
    record = remarks.record
    per = record.text(unit_field, "$/month").lower().removeprefix("$/")
    given = [(name, each) for name, each in {field: per, **older_fields}.items() if record.number(name)]
    for name, _ in given[1:]:
        remarks.note(name, f"is {record.number(name):g}, and is not shown beside {record.named(given[0][0])}")
    if given and given[0][1] not in ("day", "month", "year"):
        remarks.note(field, f"is {record.number(field):g} in {quote(record.text(unit_field))}, and is not billed")
        return None
    return {"amount": record.number(given[0][0]), "per": given[0][1]} if given else None


def _remark_on_the_rest(remarks: Remarks) -> None:
    record = remarks.record
    if price := record.number("demandreactivepowercharge"):
        remarks.note("demandreactivepowercharge", f"is {price:g} per kVAR, and is not billed: only real power is known")
    if price := record.number("fixedchargeeaaddl"):
        remarks.note("fixedchargeeaaddl", f"is {price:g} for each further meter, and is not billed")
    for field in ("energyattrs", "demandattrs", "fixedattrs"):
        if field in record.fields:
            remarks.note(field, f"holds terms in words, which are not billed: {quote(record.text(field), 160)}")
    ends = record.fields.get("enddate")
    if ends := ends.get("$date") if isinstance(ends, dict) else ends:
        with suppress(TypeError, ValueError, OverflowError, OSError):
            ends = datetime.fromtimestamp(ends / 1000 if ends > 1e11 else ends, UTC).date()
        remarks.note("enddate", f"is {quote(ends, 30)}, and the prices are used after it too")
    for field, value in record.fields.items():
        if value and not _KNOWN.fullmatch(field) and _SOUNDS_PRICED.search(field):
            remarks.refuse(field, "is no known field, and may be a charge")
