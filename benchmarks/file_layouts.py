"""Writes made-up meter readings in utilities' layouts, for round trips and for fuzzing."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Ints

# A day with a change of the clocks, or with none.
_DAYS = {
    "Europe/Berlin": ("2026-03-29", "2026-10-25", "2026-01-14"),
    "Europe/Lisbon": ("2026-03-29", "2026-10-25"),
    "America/New_York": ("2026-03-08", "2026-11-01", "2028-02-29"),
    "Australia/Sydney": ("2026-04-05", "2026-10-04", "2026-12-31"),
}

Written = tuple[str, dict[str, object]]
"""A file's text, and the keys that its source needs."""


@dataclass(frozen=True)
class Readings:
    """Three days of energy in kWh, and a way to spell them."""

    zone: ZoneInfo
    step: int
    edges: Ints
    values: list[float]
    separator: str
    date_format: str

    @classmethod
    def drawn(cls, chance: random.Random) -> "Readings":
        zone = ZoneInfo(chance.choice(list(_DAYS)))
        day, step = date.fromisoformat(chance.choice(_DAYS[zone.key])), chance.choice([900, 1800, 3600])
        first, last = (round(datetime.combine(day + timedelta(days), time(), zone).timestamp()) for days in (-1, 2))
        edges = np.arange(first, last + 1, step)
        values = [chance.randint(1, 9999) / 100 for _ in edges[1:]]
        return cls(
            zone, step, edges, values, chance.choice(",;\t"), chance.choice(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y"])
        )

    def rows(self) -> list[tuple[datetime, datetime, float]]:
        moments = [datetime.fromtimestamp(edge, self.zone) for edge in self.edges.tolist()]
        return list(zip(moments, moments[1:], self.values, strict=False))

    def text(self, rows: list[list[object]]) -> str:
        def cell(value: object) -> str:
            if isinstance(value, float):
                return f"{value:.2f}".replace(".", "," if self.separator == ";" else ".")
            return f"{value:{self.date_format}}" if isinstance(value, date) else str(value)

        return "".join(self.separator.join(map(cell, row)) + "\n" for row in rows)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds % 3600 // 60:02}"


def _seconds(moment: datetime) -> int:
    return moment.hour * 3600 + moment.minute * 60


def day_rows(data: Readings, chance: random.Random) -> Written:
    step, count, hour = data.step, 86400 // data.step, 3600 // data.step
    heading = chance.choice(
        [
            _clock,
            lambda start: _clock(start + step),
            lambda start: _clock((start + step) % 86400) + " kWh",
            lambda start: f"{_clock(start)}-{_clock(start + step)}",
            lambda start: f"{time.fromisoformat(_clock(start)):%I:%M %p}",
            lambda start: f"HE{start // step + 1:02}",
            lambda start: str(start // step + 1),
        ]
    )
    names = [heading(start) for start in range(0, 86400, step)]
    is_packed, filler, has_flags, has_total = (chance.random() < 0.5 for _ in range(4))
    spare = (
        [heading(86400 + place * step) for place in range(hour)] if is_packed and names[-1].endswith(str(count)) else []
    )
    days = [(day, list(rows)) for day, rows in groupby(data.rows(), lambda row: row[0].date())]
    twice = [_seconds(start) // step for _, rows in days for start, _, _ in rows if start.fold and not is_packed]
    names = names[: twice[-1] + 1] + names[twice[0] :] if twice else names + spare

    def line(labels: list[object], cells: list[object], flags: list[str], total: object) -> list[object]:
        paired = [one for pair in zip(cells, flags, strict=False) for one in pair] if has_flags else cells
        return [*labels, *paired, *[total] * has_total]

    lines = [["Meter report"], line(["Meter", "Date"], list(names), [f"{name} Flag" for name in names], "Total")]
    for day, rows in days:
        cells: list[object] = [value for _, _, value in rows]
        if is_packed:
            cells += [""] * (len(names) - len(cells)) if spare else []
        elif len(rows) <= count:
            at = {_seconds(start) // step: value for start, _, value in rows}
            cells = [at.get(place, 0.0 if filler else "") for place in range(count)]
            cells = cells[: twice[-1] + 1] + [""] * hour + cells[twice[-1] + 1 :] if twice else cells
        lines.append(line(["A7", day], cells, ["A"] * len(cells), sum(value for _, _, value in rows)))
    return data.text(lines), {"extra_hour": "last"} if spare and step == 3600 else {}


def day_columns(data: Readings, chance: random.Random) -> Written:
    days = [[day, *(row[2] for row in rows)] for day, rows in groupby(data.rows(), lambda row: row[0].date())]
    numbers = ["Period", *range(1, 90000 // data.step + 1)]
    lines = [
        [number, *(day[place] if place < len(day) else "" for day in days)] for place, number in enumerate(numbers)
    ]
    return data.text([["Consumption"]] * chance.randint(0, 1) + lines), {"extra_hour": "last"}


def clock_rows(data: Readings, chance: random.Random) -> Written:
    """Stamped with start or end; perhaps sorted by the clock, and with zeros in the skipped hour."""
    stamps = chance.choice(["start", "end"])
    rows = [(row[stamps == "end"].replace(tzinfo=None), row[2]) for row in data.rows()]
    if chance.random() < 0.5:
        present = {moment for moment, _ in rows}
        clocks = (rows[0][0] + timedelta(seconds=data.step * place) for place in range(3 * 86400 // data.step))
        rows = sorted(rows + [(one, 0.0) for one in clocks if one not in present], key=lambda row: row[0])
    lines = [[moment.date(), f"{moment:%H:%M}", value] for moment, value in rows]
    return data.text([["Date", "Time", "Energy (kWh)"], *lines]), {"stamps": stamps}


def registers(data: Readings, chance: random.Random) -> Written:
    in_rows, counter, shows_idle = (chance.random() < 0.5 for _ in range(3))
    lines: list[list[object]] = [["From", "To", "Register", "kWh"] if in_rows else ["From", "To", "Day", "Night"]]
    totals, rows = {"Day": 500.0, "Night": 300.0}, data.rows()
    shows_idle |= counter
    if counter:
        rows.insert(0, (datetime.fromtimestamp(data.edges[0] - data.step, data.zone), rows[0][0], 0.0))
    for start, end, value in rows:
        active = "Day" if 7 <= start.hour < 22 else "Night"
        totals[active] += value
        cells = totals if counter else {name: value if name == active else 0.0 if shows_idle else "" for name in totals}
        span = [f"{start:%Y-%m-%d %H:%M%z}", f"{end:%Y-%m-%d %H:%M%z}"]
        lines += [[*span, *cell] for cell in cells.items() if cell[1] != ""] if in_rows else [[*span, *cells.values()]]
    keys = {"column": "kWh", "where": {"Register": list(totals)}} if in_rows else {"column": list(totals)}
    return data.text(lines), keys | {"counter": counter}


def stacked(data: Readings, chance: random.Random) -> Written:
    header = ["TYPE", "DATE", "START TIME", "END TIME"]
    rows = [
        ["Electric usage", start.date(), f"{start:%H:%M}", _clock(_seconds(start) + data.step - 60), value]
        for start, _, value in data.rows()
    ]
    cut = chance.randrange(20, len(rows) - 20)
    tables = [[[*header, "USAGE (kWh)"], *part] for part in (rows[:cut], rows[cut:])]
    gas = [[*header, "USAGE (therms)"], *(["Gas usage", row[1], "00:00", "23:59", 1.5] for row in rows[::40])]
    tables.insert(chance.randint(0, 2), gas)
    lines = [line for number, table in enumerate(tables) for line in (["Service", 7001 + number], [], *table, [])]
    return data.text(lines), {"column": "USAGE (kWh)"}


def nem12(data: Readings, chance: random.Random) -> Written:
    step = min(data.step, 1800)
    energy = {
        start: value * step / data.step
        for edge, value in zip(data.edges.tolist(), data.values, strict=False)
        for start in range(edge, edge + data.step, step)
    }
    unit, factor = chance.choice([("KWH", 1), ("Wh", 1000)])
    lines = ["100,NEM12,202601010000,MDP,RETAIL"] * chance.randint(0, 1)
    for suffix in chance.sample(["E1", "B1"], 2):
        lines.append(f"200,6001234567,E1B1,{suffix},{suffix},N1,M1,{unit},{step // 60},")
        for day in sorted({(start + 36000) // 86400 for start in energy}):
            starts = range(day * 86400 - 36000, (day + 1) * 86400 - 36000, step)
            cells = ",".join(f"{energy.get(start, 0) * factor * (suffix == 'E1'):.3f}" for start in starts)
            lines.append(f"300,{date(1970, 1, 1) + timedelta(day):%Y%m%d},{cells},V,,,20260101000000,")
            for is_known, run in groupby(enumerate(starts, 1), lambda one: one[1] in energy):
                numbers = [number for number, _ in run]
                lines.append(f"400,{numbers[0]},{numbers[-1]},{'A' if is_known else 'N'},,")
    return "\n".join([*lines, "900\n"]), {"column": "E1"}


def green_button_feed(*streams: tuple[dict[str, int], list[tuple[int, int, int]]], meters: int = 1) -> str:
    """Each stream is a reading type's fields, and readings of start, duration and value. The types come last."""

    def entry(kind: str, body: str, **links: str) -> str:
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, hrefs in links.items() for href in hrefs.split())
        return f"<entry>{tags}<content><espi:{kind}>{body}</espi:{kind}></content></entry>\n"

    def fields(**values: object) -> str:
        return "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in values.items())

    entries = [
        entry("UsagePoint", "", self=f"Point/{meter}", related=f"Point/{meter}/Reading") for meter in range(meters)
    ]
    for number, (_, readings) in enumerate(streams):
        up = f"Point/{number % meters}/Reading"
        blocks = f"{up}/{number}/Block"
        body = "\n".join(
            fields(IntervalReading=fields(timePeriod=fields(duration=duration, start=start), value=value))
            for start, duration, value in readings
        )
        entries.append(entry("MeterReading", "", self=f"{up}/{number}", up=up, related=f"{blocks} Type/{number}"))
        entries.append(entry("IntervalBlock", body, self=f"{blocks}/1", up=blocks))
    entries += [entry("ReadingType", fields(**kind), self=f"Type/{number}") for number, (kind, _) in enumerate(streams)]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>\n{"".join(entries)}</feed>\n'


def green_button(data: Readings, chance: random.Random) -> Written:
    power = chance.choice([-3, 0, 1])
    pairs = list(zip(data.edges.tolist(), data.values, strict=False))
    delivered = [(start, data.step, round(value * 10 ** (3 - power))) for start, value in pairs]
    streams = [
        ({"flowDirection": 1, "powerOfTenMultiplier": power, "uom": 72}, delivered),
        ({"flowDirection": 19, "uom": 72}, [(start, data.step, 7) for start, _ in pairs[:5]]),
    ]
    return green_button_feed(*chance.sample(streams, 2)), {"column": "delivered"}


LAYOUTS: tuple[Callable[[Readings, random.Random], Written], ...] = (
    *(day_rows, day_columns, clock_rows, registers, stacked, nem12, green_button),
)
