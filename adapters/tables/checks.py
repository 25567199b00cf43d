"""Refusals of tables that could be read, but would give the wrong values."""

import re
from collections.abc import Collection

import numpy as np

from gridhelm.adapters.tables.headings import is_minute, is_period, is_unit, words
from gridhelm.adapters.tables.names import BRACKETED
from gridhelm.adapters.tables.numbers import is_number
from gridhelm.adapters.tables.spelling import looks_like_time
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.units import Unit, written_unit

_SUMMARY = re.compile(
    r"#|(grand |sub|daily |tages)?(tota+l\w*|sum\w*|som\w*|gesamt\w*|min\w*|max\w*|mean|av(erage|g)|mittel\w*|"
    r"durchschnitt|median|count|(off-?)?peak|base)\b",
    re.IGNORECASE,
)
_is_register = words(
    r"day|night|dag|nacht|tag|jour|nuit|(off.?)?peak|shoulder|high|low|normaa?l|dal|piek|ht|nt|hp|hc|t|tariff?|register"
)
_NAMES_SERIES = re.compile(
    r"_?(entity.?id|field|measurement|name|tags|table|sensor|meter|device|series|metric|topic)(.?id)?"
)


def check_untimed_rows(table: Table, column: int, times: Times) -> None:
    """Remarks, repeated headers and totals are passed over. A value whose time cannot be read is not."""
    cells, last = table.cells(column), np.flatnonzero(times.is_timed)[-1]
    for row in np.flatnonzero(~times.is_timed).tolist():
        text = times.texts[row]
        is_footer = row > last and not re.match(r"\W*\d", text)
        if is_number(cells[row]) and not is_footer and not any(_SUMMARY.match(one.strip()) for one in table.rows[row]):
            what = f"{times.shown(row)} is no time" if text else f"the value {quote(cells[row])} has no time"
            raise table.error(row, f"{what}. Write it like the others, or as 2026-01-15 14:00.")


def check_one_series(table: Table, chosen: Collection[int], times: Times) -> None:
    """Sensors that write at their own moments would mix unnoticed. One that follows another is fine."""
    placed = np.isfinite(times.moments)
    for other in reversed(range(len(table.names))):
        if other not in chosen and _NAMES_SERIES.fullmatch(table.names[other].lower()):
            spans: dict[str, list[float]] = {}
            for row in np.flatnonzero(placed).tolist():
                spans.setdefault(table.cells(other)[row], []).append(times.moments[row])
            ordered = sorted((min(moments), max(moments), name) for name, moments in spans.items())
            for (_, end, one), (start, _, another) in zip(ordered, ordered[1:], strict=False):  # noqa: RUF007
                if start < end:
                    raise InputError(f"{table.sheet}: {_several_series(table, other, one, another)}")


def check_one_unit(table: Table) -> None:
    """Electricity and gas, or real and reactive energy, may share a column."""
    for column, name in enumerate(table.names):
        if is_unit(name):
            units = {
                cell.lower(): cell for cell in table.cells(column) if cell and cell != name and not is_number(cell)
            }
            known = sorted(units.values(), key=lambda text: written_unit(text) is None)
            if len(known) > 1 and written_unit(known[0]):
                raise InputError(f"{table.sheet}: {_several_series(table, column, *known[:2])}")


def _several_series(table: Table, column: int, one: str, another: str) -> str:
    name, values = table.name(column), list(dict.fromkeys(table.cells(column)))
    both = f"column {name} has both {quote(one)} and {quote(another)}."
    mend = f"{both} Choose with where: {{{name}: {quote(one)}}}."
    # Registers of one direction, such as 'Import day' and 'Import night', begin alike.
    kin = [value for value in values if value.split()[:1] == one.split()[:1] and _is_register(value)]
    if len(kin) > 1 and one in kin:
        return f"{both} Add up its registers with where: {{{name}: [{', '.join(map(quote, kin[:10]))}]}}."
    return f"{mend} A list of values adds their rows up." if len(values) > 2 or _is_register(one) else mend


def clash_mend(table: Table, column: int, times: Times, first: int, second: int) -> str:
    for other in range(len(table.names)):
        one, another = table.cells(other)[first], table.cells(other)[second]
        is_label = not is_number(one) or len(set(table.cells(other))) <= len(table.rows) / 10
        divides_hours = one.isdigit() and (is_minute(table.label(other)) or is_period(table.label(other)))
        if other != column and one != another and divides_hours:
            return f"If column {table.name(other)} divides the hours, give each row its time of day in one cell."
        if other != column and one != another and is_label and not looks_like_time(one):
            return f"The {_several_series(table, other, one, another)}"
    if len(times.columns) == 1 and ":" not in times.texts[first] and len(table.names) > 2:
        return "Remove one of them. If the time of day has its own column, set time: [date column, time column]."
    return "Remove one of them. If the clocks went back then, set 'timezone' to the file's zone."


def check_unit(table: Table, column: int, unit: Unit, samples: Samples, counter: bool, notes: list[str]) -> None:
    """A heading such as 'Load [MW]' must agree with the series' unit. In hourly rows, MW and MWh do."""
    is_hourly = not counter and (samples.ends - samples.starts == HOUR).all()

    def differs(text: str) -> bool:
        written = written_unit(text)
        if not written or written.quantity != unit.quantity:
            return False
        return written.factor != unit.factor or (written.per_row != unit.per_row and not is_hourly)

    units_row = [row[column].strip() for row in table.headings[1:] if column < len(row)]
    in_rows = [cell for place, name in enumerate(table.names) if is_unit(name) for cell in table.sample(place)[:1]]
    named = [text for text in (*BRACKETED.findall(table.label(column)), *units_row) if written_unit(text)]
    if text := next(filter(differs, named or in_rows), None):
        raise InputError(
            f"{table.sheet}: column {table.name(column)} is in {quote(text)}, and the series' 'unit' is "
            "another. Set 'unit' to the column's, or mend the heading."
        )
    if not (named or in_rows) and (text := next(filter(differs, _likely_unit(table, column)), None)):
        notes.append(f"Column {table.name(column)} seems to be in {quote(text)}, and the series' 'unit' is another.")
    if table.sheet.hides_percent and unit == written_unit("%") and 0 < np.abs(samples.values).max() <= unit.factor:
        raise InputError(
            f"{table.sheet}: no value in column {table.name(column)} is above 1. If the spreadsheet shows them as "
            "percentages, set unit: fraction. If not, save it as .xlsx."
        )


def _likely_unit(table: Table, column: int) -> list[str]:
    """The last word of 'Consumo_kWh', a unit in the titles, or one in a cell such as 'Active import (kW)'."""
    texts = re.findall(r"(?<![\d/])(?<!per)[ _]([^\W\d_]+)$", f" {table.label(column)}")
    for names, cells in zip(table.titles, [*table.titles[1:], ()], strict=False):
        for place in (place for place, name in enumerate(names) if is_unit(name)):
            texts += [*names[place + 1 : place + 2], *cells[place : place + 1]]
    for other in range(min(len(table.names), 20)):
        if len(labels := set(table.sample(other))) == 1:
            texts += BRACKETED.findall(labels.pop())
    return [text for text in texts if written_unit(text)][:1]
