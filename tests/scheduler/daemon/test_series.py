"""Forecasts that go missing, come late or are revised, against a real database."""

import numpy as np
import pytest

from gridhelm.scheduler.daemon.history import replay_cycle
from tests.scheduler.daemon.reference import HOUR, at

LASTING = {"mqtt": {"valid_for": "1h"}, "daemon": {"stale_after": "1h"}}


def series(unit, *sides, **keys):
    return {"unit": unit, **{side: {"measurement": side} for side in sides}, **keys}


def write(influxdb, measurement, start, end, value, step=900):
    influxdb.write([f"{measurement} value={value} {moment}" for moment in range(start, end, step)])


def known(rig, name, side, clock):
    samples = getattr(rig.snapshots[-1].series[name], side)
    return samples.mean_over(np.array([at(clock), at(clock) + 900]))[0]


@pytest.fixture
def priced(rig_of, influxdb):
    def start(start="10:00", **keys):
        sections = {"series": {"spot": series("EUR/kWh", "forecast", **keys)}, "influx": influxdb.settings}
        return rig_of({"grid": {"import_price": "spot"}}, start, soc_pct=10, **sections, **LASTING)

    return start


def test_prices_that_run_out_are_estimated_and_never_zero(priced, influxdb):
    write(influxdb, "forecast", at("10:00") - 48 * HOUR, at("10:30"), 0.3)
    rig = priced()
    rig.run_until("10:45", stride=900)
    assert rig.loop.decision.plan.series["spot"] == pytest.approx(0.3, abs=0.01)
    assert {each["power_kw"] for each in rig.setpoints("battery")} == {0}
    assert rig.problems == {"series": "spot: its source has no forecast for now, so it is estimated"}


def test_with_no_price_at_all_devices_are_in_their_safe_mode_until_one_comes(priced, influxdb):
    rig = priced()
    assert "spot" in rig.problems["safe_mode"]
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")
    write(influxdb, "forecast", at("00:00"), at("23:00"), 0.3)
    rig.run(15)
    assert (rig.status["state"], rig.told("battery", "source")) == ("online", "plan")


def test_a_source_that_loses_its_rows_leaves_the_last_good_ones(priced, influxdb):
    write(influxdb, "forecast", at("00:00"), at("23:00"), 0.31)
    rig = priced()
    influxdb.query("DROP MEASUREMENT forecast")
    rig.restart()
    assert known(rig, "spot", "forecast", "12:00") == 0.31
    assert "the last one read is used" in rig.problems["series"]


def test_a_frozen_database_costs_one_time_out_and_delays_no_order(rig_of, influxdb):
    for side in ("forecast", "actual"):
        write(influxdb, side, at("00:00"), at("23:00"), 20)
    influx = influxdb.settings | {"timeout": "1s"}
    rig = rig_of({"load": {"demand": "demand"}}, series={"demand": series("kW", "forecast", "actual")}, influx=influx)
    reader = rig.planner._cache._reader
    asked, read = [], reader.read
    reader.read = lambda *arguments: asked.append(arguments) or read(*arguments)
    influxdb.freeze()
    rig.order("command", "replan")
    rig.override("battery", 5)
    assert (len(asked), rig.plan["assets"]["battery"]["power_kw"][0]) == (1, 5)
    assert "last good values" in rig.problems["series"]


def test_tomorrows_prices_are_read_once_they_are_published(priced, influxdb):
    write(influxdb, "forecast", at("00:00"), at("2026-06-12T00:00"), 0.3)
    rig = priced("12:45", published="13:00")
    assert np.isnan(known(rig, "spot", "forecast", "2026-06-11T08:00"))
    rig.run_until("13:00", stride=900)
    assert known(rig, "spot", "forecast", "2026-06-11T08:00") == 0.3


def test_hours_followed_by_quarter_hours_are_joined_by_their_times(priced, influxdb):
    write(influxdb, "forecast", at("00:00"), at("11:00"), 0.2, step=HOUR)
    write(influxdb, "forecast", at("11:00"), at("23:00"), 0.4)
    write(influxdb, "forecast", at("11:15"), at("11:30"), 0.5)
    assert priced().loop.decision.plan.series["spot"][:7] == pytest.approx([0.2] * 4 + [0.4, 0.5, 0.4])


def test_a_load_in_the_wrong_unit_is_left_out_but_a_price_spike_is_not(rig_of, influxdb):
    write(influxdb, "forecast", at("00:00"), at("23:00"), 20)
    write(influxdb, "forecast", at("11:00"), at("12:00"), 20_000)
    write(influxdb, "prices", at("00:00"), at("23:00"), 4)
    both = {"demand": series("kW", "forecast"), "spot": {"unit": "EUR/kWh", "forecast": {"measurement": "prices"}}}
    rig = rig_of(
        {"load": {"demand": "demand"}, "grid": {"import_price": "spot"}}, series=both, influx=influxdb.settings
    )
    assert "Is its unit kW?" in rig.problems["series"]
    assert max(rig.plan["assets"]["load"]["power_kw"]) < 30
    assert rig.loop.decision.plan.series["spot"][0] == 4


def test_the_past_is_kept_as_it_was_forecast_although_its_producer_overwrites_it(rig_of, influxdb):
    write(influxdb, "forecast", at("00:00"), at("23:00"), 25)
    write(influxdb, "actual", at("00:00"), at("10:00"), 21)
    sections = {"series": {"demand": series("kW", "forecast", "actual")}, "influx": influxdb.settings}
    rig = rig_of({"load": {"demand": "demand"}}, **sections, **LASTING)
    write(influxdb, "forecast", at("00:00"), at("23:00"), 20)
    rig.run_until("10:30", stride=300)
    rig.restart()
    rig.run_until("11:00", stride=300)
    assert [known(rig, "demand", "forecast", clock) for clock in ("09:00", "10:45", "11:00")] == [25, 25, 20]
    # Where the source records nothing, telemetry stands in.
    assert [known(rig, "demand", "actual", clock) for clock in ("09:00", "10:15", "10:45")] == pytest.approx(
        [21, 20, 20]
    )
    influxdb.kill()
    assert replay_cycle(rig.state_dir, None)["differences"] == []
