"""Overrides, jobs and outage notices: answered, applied, kept, and refused with a reason."""

import json
import logging
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridhelm.adapters.mqtt import Message
from gridhelm.adapters.mqtt.payloads import PayloadError, read_telemetry
from gridhelm.scheduler.daemon.orders.book import OrderBook, Orders
from gridhelm.scheduler.daemon.orders.handler import ORDERS_PER_MINUTE, REFUSALS_PER_MINUTE
from tests.scheduler.daemon.reference import ROOT, at, make_site, tariff

PUMP = {"pump": {"type": "job", "bus": "main", "max_kw": 10, "min_kw": 10}}
PUMPING = make_site(PUMP)


def test_an_override_applies_during_a_solve_whose_result_is_then_discarded(rig_of):
    rig = rig_of(start="23:34", soc_pct=80)
    rig.solver_is_slow = True
    rig.order("command", "replan")
    rig.run(60)
    plans = len(rig.sent["plan"])
    assert rig.override("battery", {"power_kw": 0, "from": "2026-06-10T23:30", "until": "2026-06-11T00:00"})["accepted"]
    assert rig.told("battery", "power_kw", "source") == (0, "override")
    rig.solver_is_slow = False
    rig.turn()
    assert [plan["assets"]["battery"]["power_kw"][:2] for plan in rig.sent["plan"][plans:]] == [[0, 0]]
    rig.run_until("2026-06-11T00:00")
    assert (rig.told("battery", "source"), rig.sent["asset/battery/override"][-1]) == ("plan", [])


def test_an_override_three_days_ahead_waits_through_a_restart_and_starts_on_the_second(rig_of):
    rig = rig_of()
    rig.override("battery", {"power_kw": -30, "from": "2026-06-13T10:07:30", "for": "90s", "id": "later"})
    assert rig.told("battery", "source") == "plan"
    rig.kill()
    rig.devices.advance(at("2026-06-13T10:07") - rig.now)
    rig.start()
    rig.run(29, stride=1)
    assert rig.told("battery", "source") == "plan"
    rig.run(1)
    assert rig.told("battery", "power_kw", "source") == (-30, "override")
    rig.run(90)
    assert (rig.told("battery", "source"), at(rig.plan["times"][0])) == ("plan", rig.now)


def test_of_two_overrides_that_conflict_the_newer_wins(rig_of):
    rig = rig_of()
    rig.override("battery", {"power_kw": 10, "id": "first"})
    reply = rig.override("battery", {"power_kw": -10, "from": "2026-06-10T10:30", "id": "second"})
    assert reply["reason"].endswith("it displaces 'first'")
    listed = [(each["id"], at(each["from"]), at(each["until"])) for each in rig.sent["asset/battery/override"][-1]]
    assert listed == [("first", at("10:00"), at("10:30")), ("second", at("10:30"), at("11:30"))]


def test_a_duplicate_neither_prolongs_an_override_nor_revives_it(rig_of):
    rig, order = rig_of(), {"power_kw": 10, "for": "30min", "id": "once"}
    rig.override("battery", order)
    rig.run(60)
    assert rig.override("battery", order) == {
        "accepted": True,
        "reason": "it was received before, so nothing changes",
        "id": "once",
    }
    assert at(rig.sent["asset/battery/override"][-1][0]["until"]) == at("10:30")
    assert rig.override("battery", "clear")["reason"] == "cleared 'once'"
    assert not rig.override("battery", order)["accepted"]
    assert rig.told("battery", "source") == "plan"


def test_safety_beats_an_override(rig_of):
    rig = rig_of({"diesel": {"daily_energy_kwh": 50}})
    rig.override("diesel", {"power_kw": 100, "for": "10min"})
    rig.run(60)
    rig.override("diesel", {"running": False})
    assert rig.told("diesel", "running", "power_kw", "reason") == (True, 30, "run_min_up")
    rig.override("diesel", {"power_kw": 100, "for": "3h"})
    rig.run_until("11:40", stride=55)
    (started, _, _), (stopped, _, _) = rig.devices.switches
    assert started + 3600 <= stopped <= started + 3720
    assert 49 < rig.devices.energy_kwh["diesel"] <= 50
    assert rig.told("diesel", "reason") == "off_daily_energy"


def test_a_loads_shift_is_overridden_within_its_share(rig_of):
    rig = rig_of({"load": {"shift": {"max_pct": 25}}})
    assert "outside its rating" in rig.override("load", {"shift_kw": -6})["reason"]
    assert rig.override("load", {"shift_kw": -5})["accepted"]
    assert rig.told("load", "shift_kw", "power_kw", "source") == (-5, 15, "override")


def test_a_cleared_override_ends_without_waiting_for_the_solver_and_shed_load_stays_shed(rig_of):
    rig = rig_of({"load": {"demand": 150, "shift": {"max_pct": 10}}, "diesel": None})
    rig.override("battery", 20)
    rig.override("load", -5)
    rig.solver_is_slow = True
    rig.override("load", "clear")
    assert rig.told("load", "shift_kw", "shed_kw", "source") == (0, 25, "plan")


@pytest.mark.parametrize("ending", ["expiry", "clear", "clear after a restart"])
def test_no_device_is_in_its_safe_mode_between_an_override_and_the_next_plan(rig_of, ending):
    rig = rig_of({"grid": {"import_price": tariff(0.45, ("10:00", "10:30", 0.06))}}, soc_pct=20)
    rig.override("battery", {"power_kw": 5, "for": "2min"})
    rig.override("diesel", {"power_kw": 40, "for": "2min"})
    if "restart" in ending:
        rig.restart()
    rig.solver_is_slow = True
    for name in ("battery", "diesel") if "clear" in ending else ():
        rig.override(name, "clear")
    rig.run_until("10:02:05")
    assert rig.told("diesel", "running", "power_kw") == (True, 40)
    assert rig.told("battery", "power_kw", "source") == ((5, "override") if "restart" in ending else (-50, "plan"))
    rig.solver_is_slow = False
    rig.turn()
    assert rig.told("battery", "source") == rig.told("diesel", "source") == "plan"
    assert "fallback" not in {each["source"] for name in ("battery", "diesel") for each in rig.setpoints(name)}


def test_an_ended_override_gives_way_to_the_safe_mode_if_no_plan_can_be_made(rig_of):
    rig = rig_of()
    rig.override("battery", 20)
    rig.solver_failure = "it is broken"
    rig.override("battery", "clear")
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")


def test_an_override_takes_a_generator_along_its_ramp_but_stops_it_at_once(rig_of):
    rig = rig_of({"diesel": {"ramp_kw_per_h": 600, "min_up": "0s"}, "battery": None, "load": {"demand": 100}})
    rig.override("diesel", 100)
    assert rig.told("diesel") == 30
    rig.run(180)
    assert rig.told("diesel") == pytest.approx(60)
    rig.override("diesel", 45)
    rig.run(60)
    assert rig.told("diesel") == pytest.approx(50)
    rig.run(60)
    assert rig.told("diesel") == 45
    rig.override("diesel", {"running": False})
    assert rig.told("diesel", "running", "power_kw") == (False, 0)


def test_an_override_keeps_a_generators_first_step_within_its_start_power(rig_of):
    rig = rig_of({"diesel": {"start_kw": 40}, "battery": None, "load": {"demand": 100}})
    rig.override("diesel", 100)
    rig.run_until("10:14", stride=60)
    assert rig.told("diesel") == 40
    rig.run_until("10:15")
    assert rig.told("diesel") == 100


REFUSED = [
    ("battery", 80, "80 kW is outside its rating"),
    ("diesel", 12, "12 kW is outside its rating, which is 30 kW to 100 kW"),
    ("diesel", {"running": False, "power_kw": 50}, "cannot be off"),
    ("grid", 5, "takes no setpoint"),
    ("batery", 5, "Did you mean 'battery'?"),
    ("battery", {"power": 5}, "Did you mean 'power_kw'?"),
    ("battery", {"power_kw": 5, "until": "2026-06-09T12:00"}, "it has expired"),
    ("battery", {"power_kw": 5, "from": "2026-10-25T02:30"}, "skip or repeat"),
    ("battery", {"power_kw": 5, "for": "1h", "until": "2026-06-11T12:00"}, "not both"),
    ("battery", {"power_kw": 5, "for": "32d"}, "at most 31d"),
    ("battery", {"power_kw": 5, "until": 1e300}, "is not a time"),
    ("battery", {"power_kw": True}, "not a finite number"),
    ("battery", {"power_kw": 5, "id": "two\nlines"}, "printable"),
    ("battery", {"clear": "other"}, "no override has the id"),
    ("battery", '{"power_kw": NaN}', "not a finite number"),
    ("battery", "9" * 400, "not a finite number"),
    ("battery", "{", "not JSON"),
    ("battery", b"", "empty"),
    ("battery", b"\xff", "not JSON"),
    ("battery", "[" * 50_000, "not JSON"),
    ("battery", " " * 70_000 + "5", "larger than 64 kB"),
    ("battery", "null", "send a JSON object"),
]


def test_what_cannot_be_done_is_refused_with_its_reason_and_logged(rig_of, caplog):
    rig = rig_of()
    with caplog.at_level(logging.INFO, "gridhelm"):
        for asset, payload, reason in REFUSED:
            reply = rig.override(asset, payload)
            assert not reply["accepted"]
            assert reason in reply["reason"]
    assert [record.getMessage().count("\n") for record in caplog.records if "refused" in record.getMessage()] == [
        0
    ] * len(REFUSED)
    assert (len(rig.snapshots), len(rig.setpoints("battery"))) == (1, 1)


VALUES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=8),
    st.sampled_from(
        ["1h", "0s", "2026-06-10T11:00", "0001-01-01T00:00+14:00", "9999-12-31", "grid", ["grid"], [[]], {}]
    ),
)
KEYS = ["power_kw", "soc_pct", "running", "shift_kw", "energy_kwh", "assets", "probability"]
KEYS += ["from", "until", "for", "time", "id", "clear"]


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3).map(lambda each: json.dumps(each).encode()) | st.binary()
)
def test_any_payload_gets_an_answer_and_a_refused_one_changes_nothing(payload):
    for kind, name in (*(("override", name) for name in PUMPING.assets), ("job", "pump"), ("outage", "")):
        book = OrderBook(PUMPING, Orders())
        reply = book.submit(kind, name, payload, at("10:00"))
        assert reply.reason
        assert reply.accepted or book.orders == Orders()
    with suppress(PayloadError):
        read_telemetry(payload, PUMPING.zone)


def test_a_flood_of_orders_is_cut_off_and_a_good_one_still_counts(rig_of):
    rig, topic = rig_of(), f"{ROOT}/asset/battery/override/set"
    rig.turn([Message(topic, b"{")] * 1000 + [Message(topic, b"7")])
    assert (len(rig.sent["asset/battery/override/reply"]), rig.told("battery")) == (REFUSALS_PER_MINUTE + 1, 7)
    rig.run(60)
    rig.turn([Message(topic, b"%d" % (number % 50)) for number in range(ORDERS_PER_MINUTE + 1)])
    assert "too many" in rig.sent["asset/battery/override/reply"][-1]["reason"]
    assert len(rig.snapshots) == 3


def test_an_edited_site_drops_the_orders_that_it_no_longer_allows(rig_of):
    rig = rig_of()
    rig.override("battery", 40)
    rig.override("diesel", 40)
    rig.site = make_site({"battery": {"max_discharge_kw": 30}})
    rig.restart()
    assert (rig.told("battery", "source"), rig.told("diesel", "source")) == ("plan", "override")


def test_a_job_gets_exactly_its_energy_by_its_deadline_across_a_restart(rig_of):
    prices = tariff(0.3, ("10:00", "10:30", 0.1), ("11:30", "12:00", 0.1))
    rig = rig_of(PUMP | {"grid": {"import_price": prices}, "battery": None, "diesel": None})
    assert "at most 20 kWh" in rig.order("asset/pump/job/set", {"energy_kwh": 21, "for": "2h"})["reason"]
    assert rig.order("asset/pump/job/set", {"energy_kwh": 10, "for": "2h", "id": "well"})["accepted"]
    rig.run_until("10:45", stride=55)
    rig.restart()
    assert rig.sent["asset/pump/job"][-1][0]["delivered_kwh"] == pytest.approx(5)
    rig.run_until("11:30", stride=55)
    assert rig.devices.energy_kwh["pump"] == pytest.approx(5)
    rig.run_until("12:15", stride=55)
    assert (rig.devices.energy_kwh["pump"], rig.sent["asset/pump/job"][-1]) == (pytest.approx(10), [])


def test_a_job_is_done_even_if_no_plan_can_be_made(rig_of):
    rig = rig_of(PUMP, daemon={"keep_plan_for": "0s"})
    rig.solver_failure = "it is broken"
    rig.order("asset/pump/job/set", {"energy_kwh": 5, "for": "1h"})
    rig.run_until("11:00")
    assert rig.devices.energy_kwh["pump"] == pytest.approx(5, abs=0.1)


def test_an_announced_outage_is_prepared_for(rig_of):
    rig = rig_of({"diesel": None}, soc_pct=10)
    assert rig.told("battery") == 0
    assert "no grid or line" in rig.order("outage/set", {"assets": ["battery"], "for": "1h"})["reason"]
    assert rig.order("outage/set", {"from": "2026-06-10T10:30", "for": "1h", "id": "works"})["accepted"]
    assert [(each["id"], each["assets"]) for each in rig.sent["outage"][-1]] == [("works", ["grid"])]
    rig.run_until("10:30")
    assert rig.devices.soc_pct["battery"] >= 10 + 20 / 0.95 - 0.1
    assert (rig.plan["assets"]["grid"]["power_kw"][0], rig.plan["violations"]) == (0, [])
