"""Numbers, gaps, and counters."""

import pytest

START = "2026-01-15T00:00Z"


def column(*cells, separator=";", minutes=60):
    stamps = (f"2026-01-15T{row * minutes // 60:02}:{row * minutes % 60:02}Z" for row in range(len(cells)))
    rows = (f'{stamp}{separator}"{cell}"\n' for stamp, cell in zip(stamps, cells, strict=True))
    return f"time{separator}load\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("1,234.5", "2,000"), (1234.5, 2000)),
        (("1.234,5", "2.000"), (1234.5, 2000)),
        (("1.234", "0.5"), (1.234, 0.5)),
        (("1,234", "0,125"), (1.234, 0.125)),
        (("1.234", "1.234.567"), (1234, 1234567)),
        (("1.234", "987,5"), (1234, 987.5)),
        (("1 234,5", "1\u00a0234", "1\u202f234,567"), (1234.5, 1234, 1234.567)),
        (("1'234.5", "1\u2019234"), (1234.5, 1234)),
        (("1,23,456.5", "2"), (123456.5, 2)),
        (("−1,5", "2,5-", "(3,5)", "+4", ",5"), (-1.5, -2.5, -3.5, 4, 0.5)),
        (("1,234E+03", "1e-3"), (1234, 0.001)),
        (("1,5", "2.5"), (1.5, 2.5)),
        (("\uff11\uff12", "'3"), (12, 3)),
        (("1,5 kW", "2 MW"), (1.5, 2000)),
    ],
)
def test_numbers(files, cells, values):
    files.expect(column(*cells), START, values)


def test_prices_with_their_currency(files):
    files.expect(column("0,25 €", "€ 0,5", "-€1", "30 ct/kWh"), START, [0.25, 0.5, -1, 0.3], unit="EUR/kWh")


@pytest.mark.parametrize("cell", ["", "-", "–", "n/a", "N/A", "n/e", "NaN", "null", "#N/A", "#DIV/0!", "unavailable"])
def test_a_placeholder_is_a_gap(files, cell):
    files.expect(column("1", cell, "3"), START, [1, None, 3])


def test_nines_are_a_gap_unless_the_column_goes_that_low(files):
    assert "-9999" in files.expect(column("1", "-9999", "3"), START, [1, None, 3])
    files.expect(column("-700", "-999", "3"), START, [-700, -999, 3])


@pytest.mark.parametrize(
    "cell", ["cheap", "about 3", "inf", "1e99", "1_0", "1,2,3", "1.2.3", "12 34", "01. Mai", "3 kWh", "3 ERR", "<5"]
)
def test_anything_else_is_refused(files, cell):
    files.refuse(column("1", cell, "3"), "line 3", f"'{cell}'", "'load'")


def test_a_mark_that_may_be_either_needs_the_key(files):
    for cells in ("1.234", "987"), ("1,234", "987"), ("1.234", "1,5", "2.5"), ("1.234", "1,5", "2,5"):
        files.refuse(column(*cells), "line 2", "1.234 or 1234", "decimal:")
    files.expect(column("1.234", "987"), START, [1.234, 987], decimal=".")
    files.expect(column("1.234", "987"), START, [1234, 987], decimal=",")
    files.refuse(column("1.5", "2"), "line 2", "'1.5'", "'decimal'", decimal=",")


def test_the_separator_or_another_column_decides_the_mark(files):
    files.expect(column("1.234", "987", separator=","), START, [1.234, 987])
    files.refuse(column("1,234", "987", separator=","), "decimal:")
    beside = "time;load;pv\n2026-01-15T00:00Z;1.234;0{0}5\n2026-01-15T01:00Z;987;1\n"
    files.expect(beside.format(","), START, [1234, 987])
    files.expect(beside.format("."), START, [1.234, 987])


def rows(**by_time):
    return "time,load\n" + "".join(f"2026-01-15T{time[1:3]}:{time[3:]}Z,{value}\n" for time, value in by_time.items())


def test_an_absent_row_is_a_gap_unless_values_are_held(files):
    content = rows(t0000=1, t0100=2, t0400=3, t0500=4)
    files.expect(content, START, [1, 2, None, None, 3, 4])
    files.expect(content, START, [1, 2, 2, None, 3, 4, 4], gaps="hold", hold_for="2h")


def test_hours_may_be_followed_by_quarters(files):
    content = rows(t0000=4, t0100=8, t0200=4, t0300=1, t0315=2, t0330=1, t0345=3)
    files.expect(content, START, [4] * 4 + [8] * 4 + [4] * 4 + [4, 8, 4, 12], minutes=15, unit="kWh")


def test_a_coarser_series_in_a_shared_table(files):
    content = column(1, "", 2, "", 3, "", 4, "", minutes=30)
    assert "empty cells" in files.expect(content, START, [1, 2, 3, 4], unit="kWh")
    files.expect(column(1, "", "-", 4), START, [1, 1, None, 4, 4], gaps="hold", hold_for="2h")


def test_a_row_lasts_as_long_as_it_says(files):
    content = "from,to,load\n2026-01-15T00:00Z,2026-01-15T03:00Z,6\n2026-01-15T04:00Z,2026-01-15T05:00Z,1\n"
    files.expect(content, START, [2, 2, 2, None, 1], unit="kWh")


def test_a_lone_row(files):
    files.expect(rows(t0000=5), START, [5])
    files.refuse(rows(t0000=5), "line 2", "one row", unit="kWh")


@pytest.mark.parametrize(
    ("totals", "powers", "note"),
    [
        ((100, 101, 103, 103), (4, 8, 0), ""),
        ((100, 101, "-", 105), (4, 8, 8), ""),
        ((100, 101, 103, 2, 3), (4, 8, 8, 4), "1 of these rows it is read as counting from zero"),
        ((100, 101, 0, 3, 6), (4, 8, 12, 12), "in 1 the energy is estimated"),
        ((9000, 9001, 500, 501, 502), (4, 4, 4, 4), "in 1 the energy is estimated"),
        ((100, 101, 0, 0, 104, 105), (4, 4, 4, 4, 4), "2 readings stray"),
        ((100, 101, 102, 99999, 104, 105), (4, 4, 4, 4, 4), "1 readings stray"),
        ((100, 101, 100.99, 102, 103), (4, 2, 2, 4), "1 readings stray"),
        ((0, 1, 2, 2, 0, 0, 2.5, 3), (4, 4, 0, 0, 0, 10, 2), "reset 1 times"),
    ],
    ids=["steady", "unread", "reset", "reset to zero", "new meter", "reboot", "spike", "dip", "a short day"],
)
def test_counters(files, totals, powers, note):
    notes = files.expect(column(*totals, minutes=15), START, powers, minutes=15, unit="kWh", counter=True)
    assert note in notes
    assert bool(note) == bool(notes)


def test_a_long_silence_of_a_counter_is_a_gap_unless_it_writes_on_change(files):
    content = rows(t0000=0, t0100=1, t0200=2, t0500=8, t0600=9)
    files.expect(content, START, [1, 1, None, None, None, 1], unit="kWh", counter=True)
    files.expect(content, START, [1, 1, 2, 2, 2, 1], unit="kWh", counter=True, gaps="hold")


def test_a_column_that_is_no_counter(files):
    files.refuse(column(3, 1, 4, 1, 5, 9, 2, 6, 5), "running total", "'counter'", unit="kWh", counter=True)
