import json
import re
import time
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridhelm.adapters.influx import Influx, InfluxError, client, reading
from gridhelm.adapters.influx.demand import read_import
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.timeline import Timeline, iso, midnight
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.influx import InfluxSettings, InfluxSource
from tests.servers import InfluxDB

MINUTE, QUARTER, HOUR, DAY = 60, 900, 3600, 86400
T0 = (int(time.time()) // DAY + 2) * DAY  # in the future, as forecasts are
NAN = np.nan


@pytest.fixture(scope="module")
def server(real_servers, tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


def connect(server, **settings):
    return Influx(InfluxSettings(**server.settings | settings))


@pytest.fixture
def quarters(server, request):
    """Stores rows of (seconds after T0, value) in a measurement of the test's own, and reads quarter-hourly means."""

    def quarters(rows, start=0, end=HOUR, unit="kW", **source):
        name = request.node.name
        if rows:
            server.write(f"{name} value={value} {T0 + offset}" for offset, value in rows)
        source = InfluxSource(measurement=name, **source)
        samples = connect(server).read(source, parse_unit(unit), T0 + start, T0 + end, QUARTER)
        return pytest.approx(samples.mean_over(np.arange(T0 + start, T0 + end + 1, QUARTER)), nan_ok=True, rel=1e-6)

    return quarters


@pytest.fixture
def answer_sizes(monkeypatch):
    sizes, query = [], Influx.query

    def counted(*arguments):
        tables = query(*arguments)
        sizes.append(sum(len(table.rows) for table in tables))
        return tables

    monkeypatch.setattr(Influx, "query", counted)
    return sizes


def test_a_coarse_row_lasts_its_own_step_even_from_before_the_start(quarters):
    rows = [(0, 100), (HOUR, 200), (2 * HOUR, -50)]
    assert quarters(rows, 3 * QUARTER, 5 * QUARTER, "EUR/MWh") == [0.1, 0.2]
    assert quarters([], 11 * QUARTER, 13 * QUARTER, "EUR/MWh") == [-0.05, NAN]


def test_a_daily_price_covers_a_span_in_which_no_row_starts(quarters):
    assert quarters([(-DAY, 1), (0, 2), (DAY, 3)], 12 * HOUR, 12 * HOUR + QUARTER) == [2]


def test_a_missing_row_is_a_gap_and_not_a_longer_row(quarters):
    rows = [(step * QUARTER, step) for step in range(8) if step != 3]
    assert quarters(rows, QUARTER, 5 * QUARTER) == [1, 2, NAN, 4]


def test_hours_followed_by_quarters(quarters):
    rows = [(hour * HOUR, hour) for hour in range(-24, 0)] + [(step * QUARTER, 100 + step) for step in range(96)]
    assert quarters(rows, -5 * QUARTER, 2 * QUARTER) == [-2, -1, -1, -1, -1, 100, 101]


def test_quarters_followed_by_hours(quarters):
    rows = [(step * QUARTER, step) for step in range(-8, 0)] + [(hour * HOUR, 10 + hour) for hour in range(5)]
    assert quarters(rows, -2 * QUARTER, 5 * QUARTER) == [-2, -1, 10, 10, 10, 10, 11]
    assert quarters([], 19 * QUARTER, 21 * QUARTER) == [14, NAN]


def test_a_lone_row_between_two_gaps_fills_neither(quarters):
    rows = [(step * QUARTER, step) for step in (0, 1, 2, 3, 6, 9, 10, 11, 12)]
    assert quarters(rows, 3 * QUARTER, 10 * QUARTER) == [3, NAN, NAN, 6, NAN, NAN, 9]


def test_a_single_row_lasts_one_step(quarters):
    assert quarters([(0, 5)], 0, 2 * QUARTER) == [5, NAN]
    assert quarters([], 0, 2 * QUARTER, "kWh", counter=True) == [NAN, NAN]


def test_rows_that_do_not_fit_the_step_are_weighed_by_time(quarters):
    assert quarters([(0, 0), (600, 30), (1200, 60)], 0, 2 * QUARTER) == [10, 50]


def test_jitter_leaves_no_holes(quarters):
    rows = [(step * 300 + (7 * step) % 5, 12) for step in range(-2, 15)]
    assert quarters(rows) == [12] * 4


def test_integers_and_flags_are_numbers(server):
    server.write(f"kinds whole=3i,flag=true {T0 + step * QUARTER}" for step in range(3))
    for field, value in (("whole", 3), ("flag", 1)):
        source = InfluxSource(measurement="kinds", field=field)
        assert connect(server).read(source, parse_unit("kW"), T0, T0 + QUARTER, QUARTER).values.tolist() == [value]


@pytest.mark.parametrize("gaps", ["missing", "hold"])
def test_dense_flags_are_the_share_of_the_time(quarters, gaps):
    rows = [(second, str(second < 300 or second >= 2700).lower()) for second in range(0, HOUR, 10)]
    assert quarters(rows, gaps=gaps) == [1 / 3, 0, 0, 1]


@pytest.fixture
def file_limit(monkeypatch):
    """InfluxDB 3 Core's refusal, in its words, before the real server: a file for each ten minutes of twenty days."""
    refused, request = [], Influx._request

    def limited(self, method, path, parameters, body=None):
        spans = [tuple(map(int, span)) for span in re.findall(r"time >= (\d+)s AND time < (\d+)s", parameters["q"])]
        files = max(((min(end, T0 + 10 * DAY) - max(start, T0 - 10 * DAY)) // 600 for start, end in spans), default=0)
        if files > limit[0]:
            refused.append(parameters["q"])
            complaint = f"External error: Query would scan {limit[0]} Parquet files, exceeding the file limit."
            raise InfluxError(self._refusal(500, json.dumps({"error": complaint})))
        return request(self, method, path, parameters, body)

    def set_limit(files):
        limit[0] = files
        monkeypatch.setattr(Influx, "_request", limited)
        return refused

    limit = [0]
    return set_limit


@pytest.mark.parametrize(
    ("spacing", "source"), [(QUARTER, {}), (50, {}), (50, {"gaps": "hold"}), (50, {"counter": True, "unit": "kWh"})]
)
def test_a_file_limit_changes_nothing_that_is_read(quarters, file_limit, spacing, source):
    seconds = [second for second in range(-DAY, 5 * DAY, spacing) if second % (7 * HOUR) < 2 * HOUR]
    whole = quarters([(second, second + second % 7) for second in seconds], 0, 4 * DAY, **source)
    refused = file_limit(432)
    assert quarters([], 0, 4 * DAY, **source) == whole.expected
    assert refused
    assert not [statement for statement in refused if "GROUP BY time" in statement]
    file_limit(100)
    assert quarters([], 0, 4 * DAY, **source) == whole.expected


def test_under_a_file_limit_far_rows_are_found_and_two_series_are_still_told_apart(server, quarters, file_limit):
    refused = file_limit(432)
    assert quarters([(-12 * DAY, 1), (-6 * DAY, 2), (0, 3), (6 * DAY, 4)], 5 * DAY, 5 * DAY + QUARTER) == [3]
    days = {"a": (0, 7), "b": (4, 5)}
    server.write(f"limited,meter={meter} value=1 {T0 + day * DAY}" for meter in days for day in days[meter])
    source = InfluxSource(measurement="limited")
    assert connect(server).why_empty(source) == f"Its points run from {iso(T0)} to {iso(T0 + 7 * DAY)}."
    with pytest.raises(InputError, match="several series"):
        connect(server).read(source, parse_unit("kW"), T0, T0 + 8 * DAY, QUARTER)
    server.write(f"gridhelm_telemetry,site=s,asset=g power_kw={day} {T0 + day * DAY}" for day in range(7))
    assert read_import(connect(server), "s", "g", T0, T0 + 7 * DAY).values.tolist() == list(range(7))
    file_limit(-1)
    refused.clear()
    with pytest.raises(InfluxError, match="exceeding the file limit"):
        quarters([])
    assert len(refused) < 20


def test_energy_per_row_becomes_power(quarters):
    assert quarters([(0, 500), (1800, 1000), (3600, 0)], unit="Wh") == [1, 1, 2, 2]


def test_dense_energy_is_summed_and_an_outage_is_not_read_as_less(quarters):
    rows = [(second, 10) for second in range(0, 3 * HOUR, 10) if not 1500 <= second < 3500]
    assert quarters(rows, 0, 5 * QUARTER, "Wh") == [3.6, 3.6, NAN, NAN, 3.6]


def test_a_counter_that_is_reset_never_gives_negative_power(server):
    totals = [1000, 1001, 1003, 1006, 0, 2, 4]
    server.write(f"reset value={total} {T0 + step * QUARTER}" for step, total in enumerate(totals))
    source = InfluxSource(measurement="reset", counter=True)
    samples = connect(server).read(source, parse_unit("kWh"), T0, T0 + DAY, QUARTER)
    assert samples.mean_over(T0 + np.arange(7) * QUARTER)[[0, 1, 2, 4, 5]].tolist() == [4, 8, 12, 8, 8]
    assert samples.values.min() >= 0


def test_a_counter_that_reads_zero_while_it_reboots_gives_no_spike(quarters):
    rows = [(step * QUARTER, total) for step, total in enumerate([1000, 1001, 0, 0, 1004, 1006])]
    assert quarters(rows, 0, 5 * QUARTER, "kWh", counter=True) == [4, NAN, NAN, NAN, 8]


def test_a_counter_bridges_a_short_silence_but_not_a_long_one(quarters):
    rows = [(step * QUARTER, step) for step in (-3, -2, -1, 0, 2, 3, 12, 13)]
    assert quarters(rows, 0, 13 * QUARTER, "kWh", counter=True) == [4] * 3 + [NAN] * 9 + [4]


def test_a_meter_that_changes_its_rate_keeps_its_energy(quarters):
    rows = [(second, 10) for second in range(0, 3 * HOUR, 10)]
    rows += [(second, 20) for second in range(3 * HOUR, 4 * HOUR, 20)]
    assert quarters(rows, 0, 4 * HOUR, "Wh") == [3.6] * 16


def test_a_dense_counter(quarters):
    assert (
        quarters([(second, 5000 + second / 360) for second in range(0, HOUR + 60, 5)], unit="kWh", counter=True)
        == [10] * 4
    )


def test_the_server_reduces_rows_beyond_the_limit(quarters, answer_sizes, monkeypatch):
    monkeypatch.setattr(reading, "MOST_ROWS", 100)
    monkeypatch.setattr(reading, "LONGEST_QUERY", HOUR)
    rows = [(second, second // QUARTER) for second in range(0, 6 * HOUR, MINUTE)]
    assert quarters(rows, 0, 6 * HOUR) == list(range(24))
    assert max(answer_sizes) == 101


def test_hourly_history_before_dense_readings(quarters):
    rows = [(hour * HOUR, 7) for hour in range(-24, 0)] + [(second, 9) for second in range(0, 6 * HOUR, 10)]
    assert quarters(rows, -2 * HOUR, HOUR) == [7] * 8 + [9] * 4


def test_a_long_span_gets_longer_buckets(quarters, answer_sizes, monkeypatch):
    monkeypatch.setattr(reading, "MOST_ROWS", 10)
    monkeypatch.setattr(reading, "MOST_BUCKETS", 12)
    assert quarters([(second, 4) for second in range(0, DAY, 300)], 0, DAY) == [4] * 96
    assert max(answer_sizes) <= 13


def test_a_value_written_on_change_stands_until_the_next_but_not_for_ever(quarters):
    rows = [(-1500, 2), (600, 8)]
    assert quarters(rows, 0, 6 * QUARTER, gaps="hold", hold_for="50min") == [4, 8, 8, 8, NAN, NAN]


@pytest.mark.parametrize("longest_query", [QUARTER, DAY])
def test_dense_changes_are_weighed_by_time_and_not_by_number(quarters, monkeypatch, longest_query):
    monkeypatch.setattr(reading, "LONGEST_QUERY", longest_query)
    kettle = [(QUARTER + second, 3000) for second in range(90)] + [(QUARTER + 90, 0)]
    rows = [(-HOUR, 100), *kettle]
    assert quarters(rows, 0, 8 * QUARTER, "W", gaps="hold", hold_for="1h") == [0.1, 0.3, 0, 0, 0, 0, NAN, NAN]


@pytest.mark.parametrize("spacing", [5, 300])
def test_a_counter_written_on_change_stands_still_in_between(quarters, spacing):
    rows = [(-HOUR, 50)] + [(2 * QUARTER + second, 51 + second // 300) for second in range(1, QUARTER, spacing)]
    assert quarters(rows, unit="kWh", counter=True, gaps="hold") == [0, 0, 12, 0]


def test_home_assistants_layout_in_another_database(server):
    server.query("CREATE DATABASE home_assistant")
    connect(server, database="home_assistant").write(
        [
            f'W,domain=sensor,entity_id=house_power value=400.0,friendly_name_str="House" {(T0 - 60) * 10**9}',
            f"W,domain=sensor,entity_id=pv_power value=9999.0 {T0 * 10**9}",
            f'W,domain=sensor,entity_id=house_power state="calibrating" {(T0 + 100) * 10**9}',
            f"W,domain=sensor,entity_id=house_power value=1000.0 {(T0 + 300) * 10**9 + 123456000}",
        ]
    )
    source = InfluxSource(database="home_assistant", measurement="W", tags={"entity_id": "house_power"}, gaps="hold")
    assert connect(server).read(source, parse_unit("W"), T0, T0 + 1800, QUARTER).values == pytest.approx([0.8, 1])


def test_telegrafs_layout_with_a_host_that_was_renamed(server):
    server.write(
        f"modbus,host={'a' if second < 1000 else 'b'},name=meter,slave_id=1 power={second // QUARTER}i {T0 + second}"
        for second in range(0, HOUR, 10)
    )
    source = InfluxSource(measurement="modbus", field="power", tags={"name": "meter", "slave_id": 1})
    assert connect(server).read(source, parse_unit("kW"), T0, T0 + HOUR, QUARTER).values.tolist() == [0, 1, 2, 3]


def test_two_series_at_once_are_not_mixed(server):
    server.write(f"zones,kind=spot,zone={zone} value=1 {T0 + hour * HOUR}" for zone in ("DE", "FR") for hour in (0, 1))
    with pytest.raises(InputError, match=r"tag 'zone' is both 'DE' and 'FR'\. Choose one"):
        connect(server).read(InfluxSource(measurement="zones"), parse_unit("kW"), T0, T0 + HOUR, QUARTER)


def test_text_is_not_taken_for_numbers(quarters):
    with pytest.raises(InputError, match="holds text, such as 'on'"):
        quarters([(0, '"on"')])


def test_names_stay_text(server):
    server.query('CREATE RETENTION POLICY "a \\"year\\"" ON energy DURATION INF REPLICATION 1')
    rows = [rf"""it's\ a\ "m",k\ "1"=x'\ OR\ ''\=';\d f\,"v"={value} {T0 + value * HOUR}""" for value in (0, 1)]
    server._post("/write", {"db": "energy", "rp": 'a "year"', "precision": "s"}, "\n".join(rows))
    source = InfluxSource(
        measurement='it\'s a "m"', field='f,"v"', tags={'k "1"': r"x' OR ''=';\d"}, retention_policy='a "year"'
    )
    assert connect(server).read(source, parse_unit("kW"), T0, T0 + DAY, QUARTER).values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("source", "sentence"),
    [
        ({"measurement": "meters_"}, "no measurement 'meters_'. Did you mean 'meters'?"),
        ({"field": "powr"}, "no field 'powr'. Did you mean 'power'?"),
        ({"tags": {"rom": "hall"}}, "no tag 'rom'. Did you mean 'room'?"),
        ({"tags": {"room": "Hall"}}, "no 'room' of 'Hall'. Did you mean 'hall'?"),
        ({}, "from 2020-09-13T12:26:40+00:00 to 2020-09-13T12:26:40+00:00"),
    ],
)
def test_an_empty_answer_is_explained(server, source, sentence):
    server.write(["meters,room=hall power=1 1600000000"])
    source = InfluxSource(**{"measurement": "meters", "field": "power"} | source)
    assert len(connect(server).read(source, parse_unit("kW"), T0, T0 + DAY, QUARTER)) == 0
    assert sentence in connect(server).why_empty(source)


def test_an_error_inside_a_successful_answer_is_raised(server):
    with pytest.raises(InfluxError, match="database not found: nothing"):
        connect(server, database="nothing").ping()


def test_an_oversized_answer_is_refused(quarters, monkeypatch):
    monkeypatch.setattr(client, "MOST_BYTES", 1000)
    with pytest.raises(InfluxError, match="sent over"):
        quarters([(minute * MINUTE, 1) for minute in range(200)], 0, DAY)


def test_the_servers_own_row_limit_cuts_nothing(real_servers, tmp_path):
    with InfluxDB(tmp_path, max_rows=5) as server:
        server.write(f"m value=1 {T0 + step * QUARTER}" for step in range(96))
        assert len(connect(server).read(InfluxSource(measurement="m"), parse_unit("kW"), T0, T0 + DAY, QUARTER)) == 96


def test_a_day_of_one_second_rows_comes_back_as_means(quarters, answer_sizes):
    assert quarters([(second, second // QUARTER) for second in range(DAY)], 0, DAY) == list(range(96))
    assert max(answer_sizes) == reading.MOST_ROWS + 1


@pytest.mark.parametrize(("day", "steps"), [(date(2027, 3, 28), 92), (date(2027, 10, 31), 100)])
def test_a_day_on_which_the_clocks_change(server, day, steps):
    zone = ZoneInfo("Europe/Berlin")
    start, end = midnight(day, zone), midnight(day + timedelta(days=1), zone)
    server.write(f"clocks value={hour} {start + hour * HOUR}" for hour in range(-5, 30))
    samples = connect(server).read(InfluxSource(measurement="clocks"), parse_unit("kW"), start, end, QUARTER)
    means = samples.mean_over(Timeline.aligned(start, end, QUARTER, zone).edges)
    assert means.tolist() == [step // 4 for step in range(steps)]
