"""The headings and habits of utilities' and markets' own exports. All values are made up."""

from datetime import datetime, timedelta

import pytest

from tests.adapters.tables.test_day_rows import HOURS, lines

WEST = {"zone": "America/Los_Angeles", "column": None}
AUTUMN, AUTUMN_START = "2026-11-01", "2026-11-01T00:00-07:00"
REPEATED = [1, 2, 25, *HOURS[2:]]


def hours_in_columns(*days):
    rows = ([date, *(hour if hour in hours else "" for hour in range(1, 26))] for date, hours in days)
    return lines(["Date", *(f"HE{hour:02}" for hour in range(1, 26))], *rows)


def hours_in_rows(*days):
    return lines(["OPR_DT", "OPR_HR", "Load"], *([date, hour, hour] for date, hours in days for hour in hours))


@pytest.mark.parametrize("table", [hours_in_columns, hours_in_rows])
def test_hour_25_is_refused_until_its_meaning_is_known(files, table):
    content = table((AUTUMN, range(1, 26)))
    files.expect(content, AUTUMN_START, REPEATED, **files.advice(content, **WEST))
    files.expect(content, AUTUMN_START, range(1, 26), **files.advice(content, choice=1, **WEST))


@pytest.mark.parametrize("table", [hours_in_columns, hours_in_rows])
@pytest.mark.parametrize(("spring", "autumn"), [([1, 2, *HOURS[3:]], REPEATED), (HOURS[:23], [*HOURS, 25])])
def test_the_short_day_tells_what_hour_25_is(files, table, spring, autumn):
    reading = files.read(table(("2026-03-08", spring), (AUTUMN, range(1, 26))), **WEST)
    assert reading.samples.values.tolist() == spring + autumn
    assert (reading.samples.ends - reading.samples.starts == 3600).all()


def test_a_marked_second_pass_of_an_hour(files):
    names = ["01", "02", "02X", *HOURS[2:]]
    content = lines(["Date", "Hour Ending", "Load"], *([AUTUMN, name, value] for value, name in enumerate(names)))
    files.expect(content, AUTUMN_START, range(25), **WEST)


def test_hours_and_the_intervals_within_them(files):
    quarters = [(hour, quarter) for hour in [1, 2, *HOURS[1:]] for quarter in (1, 2, 3, 4)]
    rows = ([AUTUMN, *quarter, value] for value, quarter in enumerate(quarters))
    content = lines(["Delivery Date", "Delivery Hour", "Delivery Interval", "Load"], *rows)
    files.expect(content, AUTUMN_START, range(100), 15, **WEST)


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["Hour", "Minute"], lambda n: [n // 4, n % 4 * 15]),
        (["Ora", "Periodo"], lambda n: [n // 4 + 1, n + 1]),
        (["Time"], lambda n: [f"{n // 4:02}{n % 4 * 15:02}"]),
        (["Time"], lambda n: [(n + 1) // 4 * 100 + (n + 1) % 4 * 15]),
    ],
)
def test_quarter_hours_in_plain_numbers(files, names, numbers):
    content = lines(["Date", *names, "load"], *(["2026-01-15", *numbers(n), n] for n in range(96)))
    files.expect(content, "2026-01-15T00:00+01:00", range(96), 15)


def test_one_quarter_is_never_offered_for_the_whole_hour(files):
    rows = (["2026-01-15", n // 4 + 1, n % 4 * 15 + 15, n] for n in range(96))
    files.refuse(lines(["Date", "Hour", "Minute", "load"], *rows), "'Minute' divides the hours")


def test_columns_named_by_hour_and_quarter(files):
    names = [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in (1, 2, 3, 4)]
    content = lines(["Fecha", *names], ["25/10/2026", *range(100)], ["26/10/2026", *range(96)])
    files.expect(content, "2026-10-25T00:00+02:00", [*range(100), *range(96)], 15, column=None)


def test_a_tariffs_periods_do_not_divide_the_hours(files):
    content = lines(["Fecha", "Hora", "Periodo", "load"], *(["2026-01-15", n, 1 + (n > 8), n] for n in HOURS))
    files.expect(content, "2026-01-15T00:00+01:00", HOURS)


def test_a_long_day_with_a_row_for_summer_time_and_one_for_winter_time(files):
    names = [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)]
    summer, winter = [1, 2, 3, *[0] * 21], [0, 0, *range(4, 26)]
    content = lines(["Giorno", *names], ["25/10/2026", *summer], ["25/10/2026", *winter], ["26/10/2026", *HOURS])
    assert files.expect(content, "2026-10-25T00:00+02:00", [*range(1, 26), *HOURS], column=None) == ""
    files.refuse(content.replace("26/10", "25/10"), "has the value", column=None)


@pytest.mark.parametrize("heading", ["REVISION_DATE", "LOADED"])
def test_the_time_of_a_revision_is_not_the_rows(files, heading):
    rows = ([f"01/{15 + n // 24}/2026", f"01/{16 + n // 24}/2026 07:40:29", f"{n % 24}:00", n] for n in range(48))
    content = lines(["USAGE_DATE", heading, "USAGE_START_TIME", "load"], *rows)
    files.expect(content, "2026-01-15T00:00+01:00", range(48))


@pytest.mark.parametrize(
    ("heading", "days", "keys", "start"),
    [
        ("Horodate", 1, {}, "00:00"),
        ("time", 7, {}, "00:00"),
        ("time", 2, {}, "00:30"),
        ("time", 7, {"stamps": "start"}, "00:30"),
    ],
)
def test_an_export_of_whole_days_that_ends_at_midnight_has_ends(files, heading, days, keys, start):
    rows = ([datetime.fromisoformat("2026-01-15") + timedelta(minutes=30 * n + 30), n] for n in range(48 * days))
    files.expect(lines([heading, "load"], *rows), f"2026-01-15T{start}+01:00", range(48 * days), 30, **keys)


@pytest.mark.parametrize(
    ("head", "label", "is_noted"),
    [
        ("time,Consumo_Wh", "", True),
        ("time,Read value,Read type", ",Active import (W)", True),
        ("Meter,Unite\nA,W\ntime,value", "", True),
        ("time,load_kw", "", False),
        ("time,Roof 800 W", "", False),
    ],
)
def test_another_unit_outside_the_headings_brackets_is_noted(files, head, label, is_noted):
    content = f"{head}\n2026-01-15 00:00,1{label}\n2026-01-15 01:00,2{label}\n"
    assert ("'unit'" in files.expect(content, "2026-01-15T00:00+01:00", [1, 2], column=None)) == is_noted


def test_a_meters_serial_number_is_no_value(files):
    content = "time,Meter,Volume\n2026-01-15 00:00,1SAG3200000001,1\n2026-01-15 01:00,1SAG3200000001,2\n"
    files.expect(content, "2026-01-15T00:00+01:00", [1, 2], column=None)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Report<br><table><tr><td>2026-01-15 00:00</td><td>1</td></tr></table>", "a web page"),
        ("time,load\n,1\n,2\n", "Column 'time' is empty"),
        (
            "time,load\n2026-01-15 00:00,1\n2026-01-15 01:00,1\nti#e,load\n2026-01-15 02:00,1\n2026-01-15 03:00,1\n",
            "same heading",
        ),
    ],
)
def test_a_refusal_names_its_cause(files, content, words):
    files.refuse(content, words)
