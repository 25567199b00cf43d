"""A store whose own management allows less than its ratings."""

import pytest

from tests.scheduler.daemon.reference import tariff

CHEAP_NOW = {"grid": {"import_price": tariff(0.45, ("10:00", "10:30", 0.06))}}


@pytest.fixture
def rig(rig_of):
    rig = rig_of(CHEAP_NOW, soc_pct=10)
    assert rig.told("battery") == -50
    return rig


def test_a_limit_is_kept_at_once_then_planned_with_and_forgotten_when_stale(rig):
    rig.devices.extra["battery"] = {"max_charge_kw": 5}
    rig.run(1)
    assert rig.told("battery") == -5
    assert rig.told("battery", "explanation").endswith("Held back by the limit that it reports.")
    rig.run(300)
    assert [each.assets["battery"].max_charge_kw for each in rig.snapshots[-2:]] == [None, 5]
    assert rig.loop.decision.setpoints["battery"].power_kw == pytest.approx(-5)
    assert rig.problems == {}
    rig.devices.extra.clear()
    rig.run(rig.site.daemon.stale_after + 60)
    assert rig.told("battery") == -50


def test_an_override_gives_way_and_the_store_is_not_blamed(rig):
    rig.override("battery", -50)
    rig.devices.extra["battery"], rig.devices.stuck_kw["battery"] = {"max_charge_kw": 0}, 0
    rig.run(3 * rig.site.daemon.follow_within)
    assert rig.told("battery", "power_kw", "source") == (0, "override")
    assert "not_following" not in rig.problems


@pytest.mark.parametrize(("limits_kw", "cycles"), [((44, 47, 42), range(1)), ((0, 50, 0, 25, 10), range(1, 6))])
def test_a_restless_limit_causes_no_storm_of_plans(rig, limits_kw, cycles):
    before = len(rig.snapshots)
    for limit_kw in limits_kw * (60 // len(limits_kw)):
        rig.devices.extra["battery"] = {"max_charge_kw": limit_kw}
        rig.run(5)
        assert -rig.told("battery") <= limit_kw
    assert len(rig.snapshots) - before in cycles


@pytest.mark.parametrize(("limit_kw", "complaint"), [(-5, "never negative"), (20_000, "Is it in W?"), (200, "")])
def test_a_limit_that_is_wrong_or_above_the_rating_leaves_the_rating(rig, limit_kw, complaint):
    rig.devices.extra["battery"] = {"max_charge_kw": limit_kw}
    rig.run(30)
    assert rig.told("battery") == -50
    assert complaint in rig.problems["bad_telemetry"] if complaint else rig.problems == {}
