"""Tables with a row for each day and a column for each interval."""

import pytest

START = "2026-01-15T00:00+01:00"
HOURS, CLOCKS = list(range(1, 25)), [f"{hour:02}:00" for hour in range(24)]
ENDING = [f"HE{hour:02}" for hour in HOURS]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def day(names, date="2026-01-15", values=HOURS):
    return lines(["Date", *names], [date, *values])


@pytest.mark.parametrize(
    "names",
    [
        CLOCKS,
        [*CLOCKS[1:], "24:00"],
        [*CLOCKS[1:], "00:00:00"],
        [*CLOCKS[1:], "23:59"],
        [f"{hour:02}:00 - {hour:02}:59" for hour in range(24)],
        [f"{hour}-{hour + 1}" for hour in range(24)],
        [f"{(hour - 1) % 12 + 1} {'AP'[hour > 11]}M" for hour in range(24)],
        [f"{hour:02}00" for hour in HOURS],
        [f"kWh_{hour}" for hour in HOURS],
        [f"Hour {hour}" for hour in range(24)],
        HOURS,
    ],
    ids=lambda names: str(names[-1]),
)
def test_each_way_to_name_the_intervals(files, names):
    assert files.expect(day(names), START, HOURS, column=None) == ""


@pytest.mark.parametrize("column", ["HE01", "#5", "load"])
def test_one_interval_is_never_read_for_the_whole_day(files, column):
    files.refuse(day(ENDING), column, "a column for each interval", "Remove 'column'", column=column)


def test_totals_and_remarks_are_no_intervals(files):
    content = lines(
        ["Site", "Total", "Date", *CLOCKS, "Quality"], ["A", 48, "15/01/2026", *HOURS, "E"], ["Sum", 48, "", *HOURS]
    )
    files.expect(content, START, HOURS, column=None)
    files.expect(
        lines(["Date", *ENDING, "Mean"], *([f"2026-01-{n}", *HOURS, n] for n in (15, 16))),
        START,
        [15, 16],
        1440,
        column="Mean",
    )


def test_a_numbered_channel_and_the_time_of_the_peak_are_no_time_of_day(files):
    rows = ([f"2026-01-{n}", channel, *[n * channel] * 24, f"{n}:00"] for n in (15, 16) for channel in (1, 2))
    content = lines(["Date", "Channel", *CLOCKS, "Peak at"], *rows)
    files.expect(content, START, [30] * 24 + [32] * 24, column=None, where={"Channel": "2"})


def test_numbered_meters_are_no_intervals(files):
    content = lines(["Date", *(f"Meter {n}" for n in HOURS)], ["2026-01-15", *HOURS], ["2026-01-16", *HOURS])
    files.expect(content, START, [3, 3], 1440, column="Meter 3")
    hourly = lines(["Time", *HOURS], ["2026-01-15 00:00", *HOURS], ["2026-01-15 01:00", *HOURS])
    files.expect(hourly, START, [3, 3], column="3")


def test_no_header(files):
    content = lines(["2026-01-15", *HOURS], ["2026-01-16", *HOURS])
    files.expect(content, START, HOURS * 2, column=None)
    files.refuse(content, "one interval", column="#2")


def test_several_rows_or_several_columns_for_an_interval(files):
    rows = lines(["Channel", "Date", *CLOCKS], ["Import", "2026-01-15", *HOURS], ["Export", "2026-01-15", *[0] * 24])
    files.expect(rows, START, HOURS, **files.advice(rows, column=None))
    names = [f"{clock} {unit}" for clock in CLOCKS for unit in ("kWh", "kVArh", "status")]
    columns = day(names, values=[cell for hour in HOURS for cell in (hour, 0, 1)])
    files.expect(columns, START, HOURS, **files.advice(columns, column=None))
    files.refuse(columns, "'kwh'", "'unit'", column="kWh", unit="Wh")


def test_a_second_row_of_headings_tells_values_from_flags(files):
    names, kinds = [clock for clock in CLOCKS for _ in "ab"], ["kWh", "Status"] * 24
    content = lines(["Date", *names], ["", *kinds], ["2026-01-15", *(cell for hour in HOURS for cell in (hour, 0))])
    files.expect(content, START, HOURS, column=None)


def test_a_header_that_is_repeated_for_each_month(files):
    content = day(HOURS, "2026-01-31") + "February\n" + day(HOURS, "2026-02-01")
    files.expect(content, "2026-01-31T00:00+01:00", HOURS * 2, column=None)


def test_part_of_a_day_does_not_tell_start_from_end(files):
    content = day(CLOCKS[6:11], values=HOURS[:5])
    files.expect(content, "2026-01-15T06:00+01:00", HOURS[:5], **files.advice(content, column=None))
    files.expect(content, "2026-01-15T05:00+01:00", HOURS[:5], **files.advice(content, choice=1, column=None))


def test_columns_in_another_order(files):
    files.expect(day(CLOCKS[::-1], values=HOURS[::-1]), START, HOURS, column=None)
    as_text = sorted(HOURS, key=str)
    files.expect(day([f"H{hour}" for hour in as_text], values=as_text), START, HOURS, column=None)


def test_clocks_that_go_on_past_midnight_for_the_long_day(files):
    names = [f"INTERVAL_HR{hour:02}00_ENERGY_QTY" for hour in range(1, 26)]
    files.expect(day(names, "2026-10-25", [*HOURS, 25]), "2026-10-25T00:00+02:00", [*HOURS, 25], column=None)
    files.expect(day(names, values=[*HOURS, 0]), START, HOURS, column=None)


def test_days_without_a_year(files):
    content = lines(["Month", "Day", *HOURS], [2, 28, *HOURS], [2, 29, *[0] * 24], [3, 1, *HOURS])
    files.expect(content, "2027-02-28T00:00+01:00", HOURS * 2, column=None)


def test_hours_3a_and_3b(files):
    names = ["Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {hour}" for hour in HOURS[3:])]
    files.expect(day(names, "2026-10-25", [*HOURS, 25]), "2026-10-25T00:00+02:00", [*HOURS, 25], column=None)
    files.refuse(day(names, "2026-11-01", [*HOURS, 25]), "extra hour", "'timezone'", column=None)


def test_days_that_keep_one_offset_all_year(files):
    spring = day(CLOCKS, "2026-03-29")
    files.expect(spring, "2026-03-29T00:00+01:00", HOURS, **files.advice(spring, choice=1, column=None))
    notes = files.expect(day(CLOCKS, "2026-10-25"), "2026-10-25T00:00+02:00", [1, 2, 3, None, *HOURS[3:]], column=None)
    assert "'timezone'" in notes


def test_a_short_day_padded_with_zeros(files):
    files.expect(day(ENDING, "2026-03-29", [*HOURS[:23], 0]), "2026-03-29T00:00+01:00", HOURS[:23], column=None)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (day(CLOCKS[6:] + CLOCKS[:6]), ["run through midnight"]),
        (
            lines(["Date", "Hour", "Q1", "Q2", "Q3", "Q4"], *(["2026-01-15", n, 1, 2, 3, 4] for n in HOURS)),
            ["row's hour"],
        ),
        (day([f"H{hour}P{part}" for hour in HOURS for part in range(1, 5)], values=HOURS * 4), ["each row's day"]),
        ("Time,:00,:15,:30,:45\n2026-01-15 00:00,1,2,3,4\n2026-01-15 01:00,5,6,7,8\n", ["each row's hour"]),
        (day(ENDING[:22], values=HOURS[:22]), ["no whole day"]),
        (day(CLOCKS, values=[*HOURS, 25]), ["line 2", "more cells"]),
        (day(CLOCKS) + lines(["2026-01-15x", *HOURS], ["2026-01-17", *HOURS]), ["line 3", "is no time"]),
        (day(CLOCKS, values=["many", *HOURS[1:]]), ["line 2", "'many'"]),
    ],
)
def test_what_is_not_understood_is_refused(files, content, words):
    files.refuse(content, *words, column=None)
