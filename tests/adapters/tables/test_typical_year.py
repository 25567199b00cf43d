"""Typical years. Each hour's value is its day of the month times 100, plus the hour in which it starts."""

from datetime import datetime, timedelta

import pytest

YEARS = {1: 1997, 2: 1988, 3: 2004}


def year(header, row, first="02-27", days=3, footer=""):
    hours = (datetime.fromisoformat(f"2001-{first}") + timedelta(hours=hour) for hour in range(24 * days))
    return f"{header}\n" + "".join(f"{row(hour)},{hour.day * 100 + hour.hour}\n" for hour in hours) + footer


def day(number):
    return [number * 100 + hour for hour in range(24)]


def calendar(hour):
    return f"{hour.month},{hour.day},{hour.hour}"


FORMS = {
    "PVWatts": (
        year('"Location:","Golden; CO"\n"Size:","4"\n\nMonth,Day,Hour,load', calendar, footer="Totals, , ,9\n"),
        "+01:00",
    ),
    "hours from 1": (year("Month,Day,Hour,load", lambda t: f"{t.month},{t.day},{t.hour + 1}"), "+01:00"),
    "EnergyPlus": (year("Date/Time,load", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"), "+01:00"),
    "SAM": (year("Time stamp,load", lambda t: f'"{t:%b} {t.day}, {t:%I:%M %p}"'), "+01:00"),
    "day first": (year("Zeit,load", lambda t: f"{t:%d.%m. %H:%M}"), "+01:00"),
    "PVGIS": (
        year("Latitude: 45\nmonth,year\n2,1988\n3,2004\ntime(UTC),load", lambda t: f"{YEARS[t.month]}{t:%m%d:%H%M}"),
        "Z",
    ),
    "TMY3": (
        year(
            '700001,"A FIELD",CO,-7.0,39.7,-105.2,1800\nDate (MM/DD/YYYY),Time (HH:MM),load',
            lambda t: f"{t:%m/%d}/{YEARS[t.month]},{t.hour + 1:02}:00",
        ),
        "-07:00",
    ),
    "NSRDB": (
        year(
            "Source,Time Zone\nNSRDB,-5\nYear,Month,Day,Hour,Minute,load",
            lambda t: f"{YEARS[t.month]},{calendar(t)},30",
        ),
        "-05:00",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_typical_year_is_repeated_and_29_february_is_the_28th(files, form):
    content, offset = FORMS[form]
    assert "typical year" in files.expect(content, f"2027-02-27T00:00{offset}", day(27) + day(28) + day(1))
    files.expect(content, f"2028-02-27T00:00{offset}", day(27) + day(28) + day(28) + day(1) + [None])


def test_it_keeps_standard_time_unless_a_zone_is_set(files):
    content = year("Month,Day,Hour,load", calendar, "01-01", 365)
    files.expect(content, "2026-07-15T00:00+01:00", day(15))
    files.expect(content, "2026-12-31T00:00+01:00", day(31) + day(1))
    files.expect(content, "2026-03-29T00:00+01:00", [2900, 2901, 2903], timezone="Europe/Berlin")
    files.expect(content, "2026-10-25T01:00+02:00", [2501, 2502, 2502, 2503], timezone="Europe/Berlin")


def test_a_real_turn_of_the_year_is_no_typical_year(files):
    content = "time,load\n2025-12-31 23:00,1\n2026-01-01 00:00,2\n2026-01-01 01:00,3\n"
    assert files.expect(content, "2025-12-31T23:00+01:00", [1, 2, 3]) == ""


def test_a_series_of_pvgis_is_in_utc(files):
    content = "time,load\n20200701:0010,1\n20200701:0110,2\n\nP: power (W)\nPVGIS (c) European Union\n"
    files.expect(content, "2020-07-01T00:10Z", [1, 2])
