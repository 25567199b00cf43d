"""One rate from a file, in whichever spelling: the API's versions, the download as JSON, or a row of its CSV."""

import csv
import io
import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridhelm.adapters.text_file import MEGABYTE, decode, quote, read_bytes
from gridhelm.models.core.errors import InputError

_LARGEST_FILE = 20 * MEGABYTE
_OTHER_SPELLINGS = {
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentrateunits": "coincidentrateunit",
    "coincidentsched": "coincidentrateschedule",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
    "ratename": "name",
    "utilityname": "utility",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_BY_MONTH = {
    "flatdemandmonth": "flatdemandmonths",
    "lookbackmonth": "lookbackmonths",
    "fueladjustments": "fueladjustmentsmonthly",
}
"""The CSV has a column for each month of these."""


class RateRecord:
    """A rate's fields under the API's names. Those that are empty are left out, and each access is checked."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields: dict[str, Any] = {}
        self.spelt: dict[str, str] = {}
        for key, value in fields.items():
            if value not in (None, "", [], {}):
                name = _OTHER_SPELLINGS.get(key.lower(), key.lower())
                self.fields[name], self.spelt[name] = value, key

    def named(self, field: str) -> str:
        """As the file has it."""
        return quote(self.spelt.get(field, field))

    def text(self, field: str, default: str = "") -> str:
        return " ".join(str(self.fields.get(field, default)).split())

    def number(self, field: str) -> float:
        return self.as_number(self.fields.get(field, 0), field)

    def monthly(self, field: str) -> list[float]:
        values = self.fields.get(field, [0] * 12)
        if not isinstance(values, list) or len(values) != 12:
            raise InputError(f"{self.named(field)} must be a list of 12 values, one for each month.")
        return [self.as_number(value or 0, field) for value in values]

    def structure(self, field: str) -> list[list[dict[str, Any]]]:
        """The tiers of each period."""
        periods = self.fields.get(field, [])
        if isinstance(periods, list):
            periods = [next(iter(p.values()), []) if isinstance(p, dict) and len(p) < 2 else p or [] for p in periods]
            if all(isinstance(tiers, list) and all(isinstance(tier, dict) for tier in tiers) for tiers in periods):
                return [
                    [{key.lower(): value for key, value in tier.items() if value not in (None, "")} for tier in tiers]
                    for tiers in periods
                ]
        raise InputError(f"{self.named(field)} must be a list of periods, each with a list of tiers.")

    def schedule(self, field: str, of: str) -> list[list[int]]:
        """The period of each month and hour."""
        if (rows := self.fields.get(field)) is None:
            raise InputError(f"{self.named(of)} needs '{field}', which says when each of its periods holds.")
        if not isinstance(rows, list) or [isinstance(row, list) and len(row) for row in rows] != [24] * 12:
            raise InputError(f"{self.named(field)} must have 12 months of 24 hours.")
        return [self.as_periods(row, field, of) for row in rows]

    def as_periods(self, values: list[Any], field: str, of: str) -> list[int]:
        periods = [self.as_number(value, field) for value in values]
        if lacking := [period for period in periods if period not in range(len(self.fields[of]))]:
            raise InputError(f"{self.named(field)} names period {lacking[0]:g}, which {self.named(of)} does not have.")
        return [int(period) for period in periods]

    def as_number(self, value: Any, field: str) -> float:
        if isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$number"):
            (value,) = value.values()
        with suppress(TypeError, ValueError, OverflowError):
            if not math.isnan(number := float(value)):
                return number
        raise InputError(f"{self.named(field)} holds {quote(value)} where a number is needed.")


def read_record(path: Path) -> RateRecord:
    text = decode(read_bytes(path, _LARGEST_FILE)).strip()
    try:
        rates = _from_json(text) if text.startswith(("{", "[")) else _from_csv(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(rates) != 1:
        some = ", ".join(quote(RateRecord(rate).text("name")) for rate in rates[:3])
        listed = f" ({some}{', ...' if len(rates) > 3 else ''})" if rates else ""
        mend = "Ask the API for yours with getpage=LABEL and detail=full"
        raise InputError(f"{path}: it holds {len(rates)} rates{listed}, and one is needed. {mend}.")
    return RateRecord(rates[0])


def _from_json(text: str) -> list[dict[str, Any]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is no complete JSON: {error}. Download the rate again.") from None
    if isinstance(document, dict) and (error_reply := document.get("error") or document.get("errors")):
        raise InputError(f"this is the API's refusal, not a rate: {quote(error_reply, 200)}.")
    rates = document.get("items", document) if isinstance(document, dict) else document
    rates = rates if isinstance(rates, list) else [rates]
    if not all(isinstance(rate, dict) for rate in rates):
        raise InputError("this is no rate of the Utility Rate Database.")
    return rates


def _from_csv(text: str) -> list[dict[str, Any]]:
    if "ratestructure/period" not in text.partition("\n")[0].lower():
        raise InputError("this is no rate of the Utility Rate Database, as JSON or as CSV.")
    try:
        return [_nested(row) for row in csv.DictReader(io.StringIO(text))]
    except csv.Error as error:
        raise InputError(f"the CSV cannot be read: {error}.") from None


def _nested(row: dict[str, str]) -> dict[str, Any]:
    rate: dict[str, Any] = {}
    for column, cell in row.items():
        if not column or not cell:
            continue
        value: Any = cell
        with suppress(ValueError, RecursionError):
            value = json.loads(re.sub(r"(?<=\d)L\b", "", cell).lower())  # old rows have Python 2's 0L
        if tier := re.fullmatch(r"(\w+)/period(\d{1,2})/tier(\d{1,2})(\w+)", column):
            _place(_place(rate.setdefault(tier[1], []), int(tier[2]), list), int(tier[3]), dict)[tier[4]] = value
        elif (stem := column.lower()[:-3].rstrip("_")) in _BY_MONTH and column.lower()[-3:] in _MONTHS:
            rate.setdefault(_BY_MONTH[stem], [0] * 12)[_MONTHS.index(column.lower()[-3:])] = value
        else:
            rate[column] = value
    return rate


def _place(items: list[Any], index: int, empty: type) -> Any:
    items += [empty() for _ in range(index + 1 - len(items))]
    return items[index]
