"""NEM12 and Green Button XML."""

import re

import pytest

from benchmarks.file_layouts import green_button_feed

MARKET = "2026-01-15T00:00+10:00"


def opening(suffix="E1", nmi="6001", unit="kWh", minutes=30):
    return f"200,{nmi},E1B1Q1,1,{suffix},N1,M1,{unit},{minutes},\n"


def day(value, date=20260115, count=48, quality="A", updated=20260120000000):
    return f"300,{date},{f'{value},' * count}{quality},,,{updated},\n"


def nem12(*records):
    return "100,NEM12,202601200000,MDP,RETAIL\n" + "".join(records) + "900\n"


def test_channels_and_connection_points_are_chosen_or_added(files):
    content = nem12(
        opening(), day(1), opening("B1"), day(2), opening("Q1", unit="kVArh"), day(3), opening(nmi="6002"), day(4)
    )
    keys = files.advice(content, **files.advice(content, column=None), choice=1)
    files.expect(content, MARKET, [8] * 24, **keys)
    files.expect(content, MARKET, [10] * 24, column="E1", where={"NMI": ["6001", "6002"]})
    files.expect(content, MARKET, [6] * 24, column=["E1", "B1"], where={"nmi": "6001"})
    files.refuse(content, "'Q1'", "kVArh", column="Q1")
    files.refuse(content, "no channel 'E2'", column="E2")
    files.refuse(content, "Remove 'counter'", column="B1", unit="kWh", counter=True)


def test_a_new_meter_has_another_interval_and_unit(files):
    content = nem12(
        opening(), day(1), "500,O,S01,20260116000000,\n", opening(unit="WH", minutes=5), day(250, 20260116, 288)
    )
    files.expect(content, MARKET, [2] * 24 + [3] * 24, column=None)


def test_null_intervals_are_gaps_and_estimates_are_counted(files):
    events = "400,1,2,A,,\n400,3,4,N,,\n400,5,48,S14,1,\n"
    content = nem12(opening(), day(1, quality="V"), events, day(0, 20260116, quality="N"))
    assert "44 values" in files.expect(content, MARKET, [2, None] + [2] * 22, column="E1")


def test_the_latest_revision_of_a_day_counts(files):
    content = nem12(opening(), day(2, updated=20260125000000), day(1, quality="E52"))
    notes = files.expect(content, MARKET, [4] * 24, column="E1")
    assert notes == "1 days of 'E1' are there again with other values. The latest count."


def test_two_meters_share_the_day_of_their_exchange(files):
    old, new = f"300,20260115,{'1,' * 20}{'0,' * 28}A,\n", f"300,20260115,{'0,' * 40}{'1,' * 56}A,\n"
    content = nem12(opening(), old, opening(minutes=15).replace("M1", "M2"), new)
    files.expect(content, MARKET, [2] * 10 + [4] * 14, column="E1")


def test_western_australia_has_its_own_market_time(files):
    files.expect(nem12(opening(), day(1)), "2026-01-15T00:00+08:00", [2] * 24, column="E1", zone="Australia/Perth")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (nem12(opening(), day(1, count=47)), ["line 3", "48 values"]),
        (nem12(opening(), day(1, count=96)), ["line 3", "48 values"]),
        (nem12(day(1)), ["line 2", "no 200 record"]),
        (nem12(opening(), day(1, 20260230)), ["'20260230'"]),
        (nem12(opening(), day("x")), ["'x'"]),
        (nem12(opening(), day(1), "400,1,49,A,,\n"), ["line 4", "400"]),
        ("100,NEM13,202601200000,MDP,RETAIL\n250,6001,11,1,11,11,M1,E,1,20260101000000,A\n", ["NEM13"]),
    ],
)
def test_a_broken_nem12_file_is_refused(files, content, words):
    files.refuse(content, *words, column="E1")


NOON, START = 1768478400, "2026-01-15T12:00Z"
WH = {"uom": 72, "flowDirection": 1}


def hours(*values):
    return [(NOON + 3600 * hour, 3600, value) for hour, value in enumerate(values)]


def test_directions_meters_and_intervals_are_told_apart(files):
    received = {"uom": 72, "flowDirection": 19, "powerOfTenMultiplier": 3}
    content = green_button_feed((WH, hours(1000, 2000)), (received, hours(3, 4)), ({"uom": 169}, hours(9)))
    files.expect(content, START, [3, 4], **files.advice(content, choice=1, column=None))
    files.expect(content, START, [1, 2], column="delivered")
    meters = green_button_feed((WH, hours(1000)), (WH, hours(5000)), meters=2)
    files.expect(meters, START, [5], **files.advice(meters, choice=1, column=None))
    daily = green_button_feed((WH, hours(1000)), (WH, [(NOON, 86400, 5000)]))
    files.expect(daily, START, [1], **files.advice(daily, column=None))


def test_demand_is_a_power_and_a_running_total_is_no_energy(files):
    files.expect(green_button_feed(({"uom": 38}, [(NOON, 900, 4000)])), START, [4], 15, column=None)
    files.refuse(green_button_feed((WH | {"accumulationBehaviour": 1}, hours(1, 2, 3))), "running total", column=None)


def test_without_links_only_one_type_can_be_meant(files):
    def unlinked(*streams):
        return re.sub("<link[^>]*>", "", green_button_feed(*streams))

    files.expect(unlinked((WH, hours(1000, 2000))), START, [1, 2], column=None)
    files.refuse(unlinked((WH, hours(1)), ({"uom": 169}, hours(2))), "ReadingType", column=None)


def test_readings_that_contradict_each_other_are_left_out(files):
    content = green_button_feed((WH, [*hours(1000, 2000, 3000), *hours(1000, 7000)]))
    assert "2 readings overlap" in files.expect(content, START, [1, None, 3], column=None)


def test_entities_and_damage_are_refused(files):
    content = green_button_feed((WH, hours(1000)))
    files.refuse(content.replace("<feed", '<!DOCTYPE feed [<!ENTITY a "1">]><feed'), "entities", column=None)
    files.refuse(content[:-20], "cut short", column=None)
    files.refuse(content.replace(">1000<", ">many<"), "'many'", column=None)
