"""The daemon's peaks: metered, kept, fitted to a changed site, rebuilt from real records, and corrected."""

import json
import time

import pytest
from pytest import approx
from typer.testing import CliRunner

from gridhelm.adapters.influx import Recorder
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.timeline import iso
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.cli.status import _describe_peak
from gridhelm.scheduler.daemon.control_loop import ControlLoop
from tests.scheduler.daemon.reference import at, make_site, site_document
from tests.servers import free_port

RATCHET = {"price": 10, "ratchet": {"pct": 50, "months": 2}}
ONE_SCENARIO = {"control": {"scenarios": 1}}


def metered(grid_keys=None, **charges):
    return {"grid": {"demand_charges": charges, **(grid_keys or {})}, "battery": None, "diesel": None}


def peaks(rig, key="measured_kw"):
    return {peak["charge"]: peak[key] for peak in rig.status["peaks"]}


def draw(rig, power_kw, minutes):
    rig.devices.demand_kw["load"] = power_kw
    rig.turn()
    rig.run(60 * minutes, stride=60)


def correct(rig, payload, asset="grid"):
    return rig.order(f"asset/{asset}/peak/set", payload)


def finish_rebuild(rig):
    deadline = time.monotonic() + 60
    while rig.loop.peaks.is_rebuilding and time.monotonic() < deadline:
        time.sleep(0.02)
        rig.turn()


def test_each_charge_is_metered_on_its_own_interval_across_a_restart_and_a_changed_file(rig_of):
    charges = {f"per_{interval}": {"price": 1, "interval": interval} for interval in ("5min", "15min", "30min")}
    rig = rig_of(metered(**charges, evening={"price": 1, "when": [{"from": "17:00", "to": "20:00"}]}))
    draw(rig, 80, 5)
    draw(rig, 20, 7)
    rig.restart(down_s=0)
    draw(rig, 20, 18)
    assert peaks(rig) == approx({"per_5min": 80, "per_15min": 40, "per_30min": 30, "evening": 0})
    assert rig.status["peaks"][0]["peaks"] == [{"time": iso(at("10:00")), "kw": 80}]
    assert [_describe_peak(rig.site, peak) for peak in rig.status["peaks"][2:]] == [
        "grid per_30min: 30 kW (2026-06-10 10:00), 30.00 EUR until 2026-07-01; free up to 30 kW",
        "grid evening: 0 kW, 0.00 EUR until 2026-07-01; it does not count now",
    ]
    rig.site = make_site(metered({"peak_price": 3}, renamed={"price": 9, "interval": "5min"}))
    rig.restart()
    assert peaks(rig) == approx({"renamed": 80, "peak_price": 40})


def test_a_peak_is_defended_into_the_next_month_while_its_ratchet_bites(rig_of):
    # Import is free, so the store would charge as fast as the connection lets it.
    charge = {"price": 50, "ratchet": {"pct": 75, "months": 1}, "initial_kw": 40}
    dear_later = {"default": 0, "periods": [{"from": "00:15", "to": "03:00", "price": 0.5}]}
    assets = {"grid": {"import_price": dear_later, "export_price": 0, "demand_charges": {"demand": charge}}}
    rig = rig_of(assets | {"diesel": None}, "2026-06-30T23:45", 10, **ONE_SCENARIO)
    rig.run(1800)
    assert peaks(rig, "past_kw")["demand"] == approx([40], abs=0.5)
    assert (peaks(rig)["demand"], peaks(rig, "billed_kw")["demand"]) == approx((30, 30), abs=0.5)


@pytest.mark.parametrize(("has_reported", "peak_kw"), [(True, 5), (False, 20)])
def test_the_plan_stands_in_only_for_a_meter_that_never_reported(rig_of, has_reported, peak_kw):
    def prepare(devices):
        devices.demand_kw["load"], devices.silent = 5, set() if has_reported else {"grid"}

    rig = rig_of(metered(demand={"price": 1}), prepare=prepare)
    rig.run(900, stride=60)
    rig.devices.silent = {"grid"}
    rig.run(1800, stride=60)
    assert peaks(rig) == {"demand": approx(peak_kw)}


def test_a_correction_is_answered_saved_and_planned_on(rig_of):
    rig = rig_of(metered(demand=RATCHET))
    draw(rig, 90, 15)
    cycles = len(rig.snapshots)
    reply = correct(rig, {"discard_day": "2026-06-10", "past_kw": [70], "id": "a"})
    assert reply == {"accepted": True, "reason": "'demand' has measured 0 kW, and bills 35 kW", "id": "a"}
    assert (len(rig.snapshots), peaks(rig, "billed_kw")) == (cycles + 1, {"demand": 35})
    assert correct(rig, 55)["accepted"]
    rig.restart()
    assert (peaks(rig), peaks(rig, "past_kw")) == ({"demand": 55}, {"demand": [70]})


def test_a_correction_that_cannot_be_meant_changes_nothing(rig_of):
    rig = rig_of(metered(demand={"price": 1, "initial_kw": 30}, other={"price": 1}))
    for payload, cause in [
        (5, "say which 'charge' is meant: demand, other"),
        ({"charge": "demnd", "peak_kw": 5}, "Did you mean 'demand'"),
        ({"charge": "demand"}, "say what is to change"),
        ({"charge": "demand", "peak": 5}, "Did you mean 'peak_kw'"),
        ({"charge": "demand", "peak_kw": -5}, "not a demand in kW"),
        ({"charge": "demand", "peak_kw": True}, "not a demand in kW"),
        ({"charge": "demand", "peak_kw": [5, 6]}, "give one number"),
        ({"charge": "demand", "peak_kw": 5, "discard_day": "2026-05-01"}, "no peak of 2026-05-01"),
        ({"charge": "demand", "discard_day": "today"}, "not a date"),
        (b"\xff{", "not JSON"),
    ]:
        reply = correct(rig, payload)
        assert (reply["accepted"], cause in reply["reason"]) == (False, True), reply
    assert "no grid with a demand charge" in correct(rig, 5, "load")["reason"]
    assert rig.order("asset/grid/peak/set", {"charge": "demand", "peak_kw": 5}, retained=True) is None
    assert peaks(rig) == {"demand": 30, "other": 0}


def test_the_command_names_wrong_arguments(tmp_path):
    (path := tmp_path / "site.yaml").write_text(json.dumps(site_document(metered(one=RATCHET, two=RATCHET))))
    for arguments, complaint in [
        ([], "Say what is to change"),
        (["--set", "5"], "which demand charge is meant: one, two"),
        (["on", "--set", "5"], "Did you mean 'one'"),
        (["one", "--past", "5;6"], "with commas between"),
        (["one", "--grid", "load", "--set", "5"], "no grid with a demand charge"),
    ]:
        with pytest.raises(InputError, match=complaint):
            CliRunner().invoke(build_app(), ["peak", str(path), *arguments], catch_exceptions=False)


def test_downtime_and_the_time_before_the_first_start_are_read_from_the_meters_series(rig_of, tmp_path):
    def write_meter(**peaks_kw):
        high = {at(f"2026-{day[1:3]}-{day[3:]}T09:00"): kw for day, kw in peaks_kw.items()}
        times = range(at("2026-05-25T00:00"), at("2026-06-12T00:00"), 900)
        path.write_text("time,kw\n" + "".join(f"{iso(each)},{high.get(each, 5)}\n" for each in times))

    path = tmp_path / "meter.csv"
    series = {"meter": {"unit": "kW", "actual": {"file": str(path), "column": "kw"}}}
    rig = rig_of(metered({"meter_series": "meter"}, demand=RATCHET), series=series)
    finish_rebuild(rig)
    assert "meter.csv" in rig.problems["peaks_unread"]
    write_meter(d0528=96, d0602=45, d0611=70)
    rig.restart()
    finish_rebuild(rig)
    assert (peaks(rig), peaks(rig, "billed_kw"), rig.problems) == ({"demand": 45}, {"demand": 48}, {})
    rig.kill()
    rig.devices.advance(at("2026-06-11T10:00") - rig.now)
    rig.start()
    rig.turn()
    finish_rebuild(rig)
    assert peaks(rig) == {"demand": 70}


def test_a_meter_that_reports_late_is_read_until_it_has_covered_the_downtime(rig_of, tmp_path):
    def an_hour_later(until):
        times = range(at("2026-06-10T00:00"), at(until), 900)
        path.write_text("time,kw\n" + "".join(f"{iso(each)},{70 if each == at('11:00') else 5}\n" for each in times))
        rig.devices.advance(3601)
        rig.turn()
        rig.turn()
        finish_rebuild(rig)
        return peaks(rig)["demand"], rig.loop.peaks.saved["grid"]["demand"].unread_since

    path = tmp_path / "meter.csv"
    path.write_text(f"time,kw\n{iso(at('00:00'))},5\n{iso(at('00:15'))},5\n")
    series = {"meter": {"unit": "kW", "actual": {"file": str(path), "column": "kw"}}}
    rig = rig_of(metered({"meter_series": "meter"}, demand={"price": 10}), series=series)
    rig.devices.demand_kw["load"] = 0
    rig.restart(down_s=2 * 3600)
    finish_rebuild(rig)
    assert an_hour_later("10:30") == (5, at("10:30"))
    rig.restart(down_s=0)
    finish_rebuild(rig)
    assert an_hour_later("12:30") == (70, None)


def test_a_lost_state_is_rebuilt_from_influxdb_with_its_corrections(rig_of, influxdb, tmp_path):
    def telemetry(start, power_kw):
        return [
            f"gridhelm_telemetry,site=farm,asset=grid power_kw={power_kw} {at(start) + s}" for s in range(0, 900, 10)
        ]

    influxdb.write([*telemetry("2026-05-07T12:00", 88), *telemetry("2026-06-03T12:00", 5000)])
    influxdb.write(telemetry("2026-06-04T12:00", 61))
    rig = rig_of(metered(demand=RATCHET), influx=influxdb.settings)
    finish_rebuild(rig)
    assert (peaks(rig), peaks(rig, "past_kw")) == ({"demand": 5000}, {"demand": [88]})
    rig.kill()
    recorder = Recorder(rig.site, tmp_path / "spool")
    rig.loop = ControlLoop(rig.site, rig.state_dir, rig, recorder, rig.now)
    assert correct(rig, {"discard_day": "2026-06-03"})["accepted"]
    recorder.close()

    successor = rig_of(metered(demand=RATCHET), "10:05", influx=influxdb.settings)
    finish_rebuild(successor)
    assert (peaks(successor), peaks(successor, "past_kw")) == ({"demand": 61}, {"demand": [88]})


def test_control_goes_on_while_influxdb_is_down_and_the_rebuild_is_tried_again(rig_of):
    rig = rig_of(metered(demand=RATCHET), influx={"url": f"http://127.0.0.1:{free_port()}", "database": "energy"})
    finish_rebuild(rig)
    assert (rig.told("load", "source"), list(rig.problems)) == ("plan", ["peaks_unread"])
    rig.devices.advance(61)
    rig.loop.turn(rig.now)
    assert rig.loop.peaks.is_rebuilding
