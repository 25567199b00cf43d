"""Single cycles of the controller, and a few in a row."""

import numpy as np
import pytest

from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.control.horizon import corrective_timeline
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import Override
from gridhelm.scheduler.planning.controller import Controller
from tests.sites import MONDAY, battery, diesel, grid, load, moment, power, recorded, site_of, states_of

EVENING_PEAK = np.tile([0.1] * 17 + [0.6] * 3 + [0.1] * 4, 4)
QUARTER_HOURS = {"step": "15min"}


class Loop:
    """Hands the memory back from cycle to cycle."""

    def __init__(self, assets, series, policy="stochastic", **sections):
        self.site = site_of(assets, tuple(series), **sections)
        self.series = {name: data if hasattr(data, "actual") else recorded(data) for name, data in series.items()}
        self.controller, self.memory = Controller(self.site, policy), Memory()

    def cycle(self, hour, *, overrides=(), due=False, **states):
        now = MONDAY + round(hour * HOUR)
        snapshot = Snapshot(now, self.series, states_of(self.site, now, **states), tuple(overrides), day_ahead_due=due)
        decision = self.controller.decide(snapshot, self.memory)
        self.memory = Memory.model_validate_json(decision.memory.model_dump_json())
        return decision


def diesel_loop(**keys):
    assets = {"grid": grid(), "load": load(100), "diesel": diesel(start_cost=10, **keys)}
    return Loop(assets, {"price": EVENING_PEAK}, schedule=QUARTER_HOURS)


def running_hours(decision):
    """When the generator starts and stops, in hours from Monday."""
    switches = np.diff(decision.plan.assets["diesel"]["running"], prepend=0, append=0)
    return ((decision.plan.timeline.edges[np.abs(switches) > 0.5] - MONDAY) / HOUR).tolist()


def test_a_commitment_is_made_at_the_start_and_when_due_and_held_in_between():
    loop = diesel_loop()
    reasons = [loop.cycle(13.5).commitment_reason, loop.cycle(13.75).commitment_reason]
    scheduled = loop.cycle(14, due=True)
    assert [*reasons, scheduled.commitment_reason] == ["start", None, "scheduled"]
    assert running_hours(scheduled) == [17, 20]
    assert scheduled.figures["expected_correction_cost"] == pytest.approx(0, abs=1e-6)


def test_a_changed_forecast_is_corrected_at_once_and_recommitted_only_where_it_clearly_pays():
    loop = diesel_loop()
    loop.cycle(10)
    loop.series["price"] = recorded(np.full(96, 0.1))
    corrected = loop.cycle(10.25)
    assert running_hours(corrected) == [17, 20]
    assert corrected.figures["expected_correction_cost"] == pytest.approx(-3 * 70 * 0.2)
    reviewed = loop.cycle(13)
    assert (reviewed.commitment_reason, running_hours(reviewed)) == ("pays", [])


def test_a_review_leaves_to_the_next_commitment_the_runs_that_come_after_it():
    loop = diesel_loop()
    loop.cycle(15)
    loop.series["price"] = recorded(np.full(96, 0.1))
    reviewed = loop.cycle(18)
    assert (reviewed.commitment_reason, running_hours(reviewed)) == ("pays", [41, 43])
    assert running_hours(loop.cycle(38, due=True)) == []


def test_a_review_can_start_a_unit_whose_minimum_run_outlasts_the_next_commitment():
    loop = diesel_loop(min_up="20h")
    loop.series["price"] = recorded(np.full(96, 0.1))
    loop.cycle(10)
    loop.series["price"] = recorded(np.where(np.arange(96) < 16, 5, 0.1))
    assert running_hours(loop.cycle(13)) == [13, 33]


def test_a_trifling_gain_leaves_the_commitment_alone():
    loop = diesel_loop()
    loop.cycle(10)
    loop.series["price"] = recorded(np.where(np.arange(96) == 16, 0.3001, EVENING_PEAK))
    assert loop.cycle(13).commitment_reason is None


def test_a_generator_that_trips_is_planned_around_at_once():
    loop = diesel_loop()
    loop.cycle(17)
    decision = loop.cycle(17.25, diesel={"available": False})
    assert (decision.commitment_reason, running_hours(decision)) == ("changed", [])


def test_a_commitment_that_would_break_a_minimum_time_is_made_anew():
    loop = diesel_loop(min_down="1h")
    loop.cycle(17)
    decision = loop.cycle(17.25, diesel={"running": False, "switched_at": MONDAY + 17.25 * HOUR})
    assert (decision.commitment_reason, running_hours(decision)[0]) == ("shortfall", 18.25)
    assert not decision.plan.violations


def test_an_override_is_planned_for_exactly_its_span():
    loop = Loop({"grid": grid(), "load": load(60), "battery": battery()}, {"price": EVENING_PEAK})
    order = Override(id="a", asset="battery", start=MONDAY + 17 * HOUR, end=MONDAY + 17 * HOUR + 1200, power_kw=-30)
    decision = loop.cycle(17, overrides=[order], battery={"soc_pct": 50})
    assert (decision.setpoints["battery"].power_kw, decision.setpoints["battery"].source) == (-30, "override")
    assert decision.plan.timeline.ends[0] == order.end
    assert power(decision.plan, "battery", "soc_pct")[0] == 60
    assert power(decision.plan, "battery")[1] > 0


def test_the_days_shift_makes_up_for_what_really_was_shifted():
    loop = Loop(
        {"grid": grid(), "load": load(100, shift={"max_pct": 20})}, {"price": EVENING_PEAK}, schedule=QUARTER_HOURS
    )
    loop.cycle(16)
    plan = loop.cycle(16.25, load={"shifted_today_kwh": -7}).plan
    today = plan.timeline.days == 0
    assert plan.timeline.hours[today] @ plan.assets["load"]["shift_kw"][today] == pytest.approx(7)
    assert not plan.violations


def test_a_locked_store_keeps_its_direction():
    def power_after_the_price_turns(locked):
        assets = {"grid": grid(), "load": load(60), "battery": battery(soc_initial_pct=50)}
        loop = Loop(assets, {"price": EVENING_PEAK}, schedule={"step": "1h", "lock_storage_mode": locked})
        loop.cycle(17)
        loop.series["price"] = recorded(np.where(np.arange(96) == 17, -1, EVENING_PEAK))
        return loop.cycle(17.5).setpoints["battery"].power_kw

    assert (power_after_the_price_turns(locked=True), power_after_the_price_turns(locked=False)) == (0, -50)


def test_setpoints_do_not_flap_between_equal_plans_but_follow_a_real_gain():
    prices = np.tile([0.2] * 4 + [0.5] * 20, 4)
    assets = {"grid": grid(), "load": load(2), "battery": battery(capacity_kwh=40, max_charge_kw=20)}
    loop = Loop(assets, {"price": prices}, schedule={"step": "5min"})
    noise, soc_pct, sent_kw = np.random.default_rng(0).uniform(-0.1, 0.1, 18), 10.0, []
    for turn, error_pct in enumerate(noise):
        sent_kw.append(loop.cycle(turn / 12, battery={"soc_pct": soc_pct + error_pct}).setpoints["battery"].power_kw)
        soc_pct -= sent_kw[-1] / 12 / 40 * 100
    assert np.count_nonzero(np.abs(np.diff(sent_kw)) > 0.01) <= 1
    loop.series["price"] = recorded(np.where(np.arange(96) == 1, 0.05, prices))
    assert loop.cycle(1.5, battery={"soc_pct": soc_pct}).setpoints["battery"].power_kw == -20


class TestTheBand:
    def band(self, hour, soc_pct):
        demand = 20 + np.random.default_rng(1).normal(0, 4, 24 * 14)
        series = {"price": EVENING_PEAK, "demand": recorded(actual=demand, start=MONDAY - 14 * DAY + hour * HOUR)}
        assets = {"grid": grid(export_price=0.02), "load": load(), "battery": battery(charge_efficiency=0.9)}
        return Loop(assets, series).cycle(hour, battery={"soc_pct": soc_pct}).setpoints["battery"].band

    def test_in_the_dear_hours_a_full_store_holds_the_meter_at_zero(self):
        band = self.band(19, 100)
        assert (band.min_kw, band.max_kw) == (0, 0)

    def test_before_them_it_does_not_chase_the_load(self):
        assert self.band(16, 0).max_kw is None


@pytest.mark.parametrize("start", ["2026-03-28T13:00+01:00", "2026-10-24T13:00+02:00"])
def test_the_horizon_keeps_its_number_of_steps_through_a_clock_change(start):
    site = site_of({"grid": grid(0.2)}, timezone="Europe/Berlin", schedule=QUARTER_HOURS)
    for now in range(moment(start), moment(start) + DAY, 900):
        timeline = corrective_timeline(site, Snapshot(now, {}, {}))
        assert (len(timeline), timeline.start) == (37, now)
        assert DAY <= timeline.end - now <= DAY + HOUR
