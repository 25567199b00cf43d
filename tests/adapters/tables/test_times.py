"""Spellings of times, the order of day and month, zones, and the changes of the clocks."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = "2026-03-29T00:00+01:00", "2026-10-25T00:00+02:00"


def table(*stamps, header="time"):
    """The rows' values are 1, 2, 3 and so on."""
    return f"{header};load\n" + "".join(f"{stamp};{value}\n" for value, stamp in enumerate(stamps, 1))


def moments(start, count, minutes=60):
    first = datetime.fromisoformat(start).astimezone(UTC)
    return [(first + timedelta(minutes=minutes * row)).astimezone(BERLIN) for row in range(count)]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S.000+01:00", "%Y-%m-%dT%H:%M+01", "%Y-%m-%dt%H:%M:%S"),
        *("%Y-%m-%dT%H:%M+01:00[Europe/Berlin]", "%Y-%m-%d %H:%M:%S +0100 CET", "%Y-%m-%d %H:%M Europe/Paris"),
        *("%Y/%m/%d %H:%M", "%Y.%m.%d. %H:%M", "%Y-%m-%d %H", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %H:%M"),
        *("%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H", "%Y%m%d:%H%M", "%Y%m%d %H:%M"),
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%d.%m.%Y, %H:%M Uhr", "%d.%m.%Y klo %H.%M", "%d.%m.%Y - %H:%M"),
        *("%d/%m/%Y %H:%M", "%d/%m/%y %Hh%M", "%d-%m-%Y %H:%M MEZ", "%H:%M %d/%m/%Y", "%y-%m-%d %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%m/%d/%y %I:%M:%S\u202f%p", "%m/%d/%Y %I %p", "%b %d, %Y %I:%M %p"),
        *("%d-%b-%y %H:%M", "%A, %B %dth %Y at %H:%M", "%a, %d %b %Y %H:%M:%S +0100", "%a %b %d %H:%M:%S CET %Y"),
        *("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", "%d JANV. %Y %H:%M"),
        *("%d. Jänner %Y %H:%M", "%d de enero de %Y %H:%M", "%d\u00a0jan\u00a0%Y\u00a0%H:%M"),
    ],
)
def test_spellings(files, spelling):
    start = "2026-01-15T11:00+01:00"
    stamps = [moment.strftime(spelling) for moment in moments(start, 15)]
    files.expect(table(*stamps), start, range(1, 16))


@pytest.mark.parametrize(
    "stamps",
    [
        ("1768431600", "1768435200"),
        ("1768431600000", "1768435200000"),
        ("1768431600000000", "1768435200000000"),
        ("46037", "46037.0416666667"),
        ("46037", "46037,0417"),
        ("2026-01-14T18:00-05:00", "2026-01-14T19:00-05:00"),
        ("2026-01-14 18:00-05:00", "2026-01-14 19:00-05:00"),
        ("2026-01-15 04:30+0530", "2026-01-15 00:00 UTC"),
        ("2026-01-15 00:00-01:00", "2026-01-15 01:00-02:00"),
        ("2026-01-15", "2026-01-15 01:00"),
        ("15.01.2026 00:00 - 00:59", "15.01.2026 01:00 - 01:59"),
        ("2026-01-14T23:00Z/2026-01-15T00:00Z", "2026-01-15T00:00Z/2026-01-15T01:00Z"),
    ],
)
def test_numbers_offsets_and_spans(files, stamps):
    files.expect(table(*stamps), "2026-01-15T00:00+01:00", [1, 2])


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("date;time", ("15.01.2026;00:00", "15.01.2026;01:00")),
        ("date;time", ("15.01.2026;00:00", ";01:00")),
        ("date;time", ("46037;0:00", "46037;1:00")),
        ("date;time", ("15.1.2026;0.00", "15.1.2026;1.00")),
        ("date;hours", ("15-01-2026;00 - 01", "15-01-2026;01 - 02")),
        ("date;hours", ("15-01-2026;00:00-01:00", "15-01-2026;01:00-02:00")),
        ("date;hour", ("2026-01-15;0", "2026-01-15;1")),
        ("date;hour ending", ("2026-01-15;01:00", "2026-01-15;02:00")),
        ("Datum;von;bis", ("15.01.2026;00:00;01:00", "15.01.2026;01:00;02:00")),
        ("Year;Month;Day;Hour;Minute", ("2026;1;15;0;0", "2026;1;15;1;0")),
        ("b;a", ("2026-01-15 01:00;2026-01-15 00:00", "2026-01-15 02:00;2026-01-15 01:00")),
        ("HourDK;HourUTC", ("2026-01-15 00:00;2026-01-14 23:00", "2026-01-15 01:00;2026-01-15 00:00")),
        ("made;for", ("2026-01-14 12:00;2026-01-15 00:00", "2026-01-14 12:00;2026-01-15 01:00")),
        ("time;zone", ("2026-01-14 23:00;UTC", "2026-01-15 00:00;UTC")),
        ("MTU (EET/EEST)", ("2026-01-15 01:00", "2026-01-15 02:00")),
        ("time_utc", ("2026-01-14 23:00", "2026-01-15 00:00")),
        ("Time (UTC-5)", ("2026-01-14 18:00", "2026-01-14 19:00")),
        ("Time zone;America/New_York\ntime", ("2026-01-14 18:00", "2026-01-14 19:00")),
        ("Exported at 10:00 UTC\ntime", ("2026-01-15 00:00", "2026-01-15 01:00")),
        ("REQUEST from/to", ("2026-01-15 00:00", "2026-01-15 01:00")),
        ("period_end", ("2026-01-15 01:00", "2026-01-15 02:00")),
    ],
)
def test_time_columns_and_their_headings(files, header, stamps):
    files.expect(table(*stamps, header=header), "2026-01-15T00:00+01:00", [1, 2])


def test_two_unlike_time_columns_need_the_key(files):
    content = table("2026-01-15 00:00;2026-01-17 05:00", "2026-01-15 01:00;2026-01-17 06:00", header="a;b")
    files.refuse(content, "'a' or 'b'", "'time'")
    files.expect(content, "2026-01-17T05:00+01:00", [1, 2], time="b")


def test_day_and_month_with_nothing_to_decide_them(files):
    content = table("03/04/2026 00:00", "03/04/2026 01:00")
    files.refuse(content, "line 2", "03/04/2026", "3 April 2026 or 4 March 2026", "date_order: dmy or date_order: mdy")
    files.expect(content, "2026-04-03T00:00+02:00", [1, 2], date_order="dmy")
    files.expect(content, "2026-03-04T00:00+01:00", [1, 2], date_order="mdy")
    files.refuse(table("01/01/2026", "01/02/2026", "01/03/2026"), "date_order")


def test_day_and_month_are_decided_by_the_next_day_or_by_dots(files):
    files.expect(table("03/04/2026 23:00", "04/04/2026 00:00"), "2026-04-03T23:00+02:00", [1, 2])
    files.expect(table("03/04/2026 23:00", "03/05/2026 00:00"), "2026-03-04T23:00+01:00", [1, 2])
    files.expect(table("03.04.2026 00:00", "03.04.2026 01:00"), "2026-04-03T00:00+02:00", [1, 2])


def test_a_heading_or_a_short_year_decides_the_order(files):
    stamps = "03/04/2026 00:00", "03/04/2026 01:00"
    files.expect(table(*stamps, header="Date (DD/MM/YYYY)"), "2026-04-03T00:00+02:00", [1, 2])
    files.expect(table(*stamps, header="Date (mm/dd/yyyy)"), "2026-03-04T00:00+01:00", [1, 2])
    files.expect(table("15/01/26 00:00", "15/01/26 01:00"), "2026-01-15T00:00+01:00", [1, 2])
    files.refuse(table("15-01-26 00:00", "15-01-26 01:00"), "date_order: dmy or date_order: ymd")


def test_hours_that_may_count_from_0_or_from_1(files):
    files.refuse(table(*(f"2026-01-15;{hour}" for hour in range(1, 24)), header="date;hour"), "no whole day")


def test_dates_that_contradict_the_order(files):
    files.refuse(table("13/04/2026 00:00", "14/04/2026 00:00", "04/15/2026 00:00"), "line 4", "04/15/2026", "dmy")
    files.refuse(table("13/04/2026 00:00", "13/04/2026 01:00"), "line 2", "'date_order'", date_order="mdy")


def test_dates_that_a_spreadsheet_swapped_up_to_the_twelfth(files):
    swapped = ["11.04.2026 00:00", "12.04.2026 00:00", "13.04.2026 00:00"]
    files.expect(table(*swapped), "2026-04-11T00:00+02:00", [1, 2, 3], minutes=1440)
    files.refuse(table("2026-11-04 00:00", "2026-12-04 00:00", "13/04/2026 00:00"), "line 4", "spelt", "swap")


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted as text"])
@pytest.mark.parametrize(
    "spelling",
    ["{0:%d.%m.%Y %H:%M}", "{0:%d.%m.%Y %H:%M %Z}", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}", "{0:%F %R} - {1:%R}"],
)
def test_the_missing_and_the_doubled_hour(files, start, minutes, order, spelling):
    edges = moments(start, 300 // minutes + 1, minutes)
    rows = [(spelling.format(*edges[row : row + 2]), row) for row in range(len(edges) - 1)]
    if order != "oldest first":
        rows = rows[::-1] if order == "newest first" else sorted(rows, key=lambda row: row[0][:16])
    content = "time;load\n" + "".join(f"{stamp};{value}\n" for stamp, value in rows)
    assert files.expect(content, start, range(len(rows)), minutes) == ""


@pytest.mark.parametrize(
    ("start", "day", "ends"),
    [
        (SPRING, "29.03.2026", (1, 2, 4, 5)),
        (SPRING, "29.03.2026", (1, 3, 4, 5)),
        (AUTUMN, "25.10.2026", (1, 2, 2, 3, 4)),
        (AUTUMN, "25.10.2026", (1, 2, 3, 3, 4)),
    ],
)
def test_a_row_that_ends_as_the_clocks_change_may_show_either_time(files, start, day, ends):
    files.expect(table(*(f"{day} {hour}:00" for hour in ends)), start, range(1, len(ends) + 1), stamps="end")


@pytest.mark.parametrize("midnight", ["15.01.2026 24:00", "15.01.2026 00:00"])
def test_a_day_that_closes_with_its_own_date_is_stamped_with_ends(files, midnight):
    content = table("15.01.2026 22:00", "15.01.2026 23:00", midnight, "16.01.2026 01:00")
    files.expect(content, "2026-01-15T21:00+01:00", [1, 2, 3, 4])


def test_rows_that_look_like_ends_are_remarked_on(files):
    content = table(*(f"{moment:%F %R}" for moment in moments("2026-01-15T01:00+01:00", 24)))
    assert "stamps: end" in files.expect(content, "2026-01-15T01:00+01:00", range(1, 25))
    assert files.expect(content, "2026-01-15T00:00+01:00", range(1, 25), stamps="end") == ""


@pytest.mark.parametrize(
    ("start", "numbers", "minutes"),
    [
        ("2026-01-15T00:00+01:00", range(1, 25), 60),
        ("2026-01-15T00:00+01:00", range(1, 49), 30),
        (SPRING, range(1, 24), 60),
        (SPRING, [1, 2, *range(4, 25)], 60),
        (AUTUMN, range(1, 26), 60),
        (AUTUMN, range(1, 101), 15),
    ],
)
def test_numbered_periods(files, start, numbers, minutes):
    content = table(*(f"{start[:10]};{number}" for number in numbers), header="date;period")
    files.expect(content, start, range(1, len(numbers) + 1), minutes)


def test_a_value_in_the_missing_hour_means_another_zone(files):
    content = table("2026-03-29 01:00", "2026-03-29 02:00", "2026-03-29 03:00")
    files.refuse(content, "line 3", "Europe/Berlin", "2026-03-29 02:00", "'timezone'")
    files.expect(content, "2026-03-29T01:00Z", [1, 2, 3], timezone="UTC")
    files.expect(content, "2026-03-29T00:00Z", [1, 2, 3], timezone="Etc/GMT-1")
    files.expect(content.replace(";2\n", ";-\n"), "2026-03-29T00:00Z", [1, 3])


def test_a_doubled_hour_that_is_there_once_leaves_a_gap_and_a_note(files):
    content = table(*(f"2026-10-25 0{hour}:00" for hour in range(5)))
    assert "'timezone'" in files.expect(content, AUTUMN, [1, 2, 3, None, 4, 5])


def test_abbreviations_are_those_of_the_site_or_else_unmistakable(files):
    content = table("2026-01-15 00:00 CST", "2026-01-15 01:00 CST")
    files.expect(content, "2026-01-15T00:00+08:00", [1, 2], zone="Asia/Shanghai")
    files.expect(content, "2026-01-15T00:00-06:00", [1, 2], zone="America/Chicago")
    files.refuse(content, "CST", "'timezone'")
    summer = table("2026-07-15 00:00 CET", "2026-07-15 01:00 CET")
    files.refuse(summer, "season", "'timezone'")
    files.expect(summer, "2026-07-15T00:00+02:00", [1, 2], timezone="Europe/Berlin")


def test_a_daily_energy_is_spread_over_its_own_day(files):
    for header, stamps in (
        ("day", ("24.10.2026", "25.10.2026", "26.10.2026")),
        (
            "from;to",
            ("24.10.2026;25.10.2026", "25.10.2026;26.10.2026", "26.10.2026;27.10.2026"),
        ),
    ):
        expected = [1 / 24] * 24 + [2 / 25] * 25 + [3 / 24] * 24
        files.expect(table(*stamps, header=header), "2026-10-24T00:00+02:00", expected, unit="kWh")
