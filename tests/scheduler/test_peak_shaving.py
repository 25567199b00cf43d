"""The controller under demand charges, on weeks that repeat, so that the right answers can be worked by hand."""

import numpy as np
import pytest

from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import Peak, Tally
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.planning.controller import Controller
from tests.sites import MONDAY, battery, diesel, grid, load, peak_set, recorded, site_of, states_of

MEASURED = {"demand": {"unit": "kW", "actual": {"file": "unread.csv", "column": "any"}}}
HALF_DAY = {"step": "1h", "horizon": "12h"}
FEW_HOURS = {"step": "1h", "horizon": "4h"}
DEAR_EVENING = {"default": 0.1, "periods": [{"from": "17:00", "to": "21:00", "price": 0.2}]}
STORE = battery(capacity_kwh=40, soc_initial_pct=100)
PAST_DAYS = 28


def day(base_kw=20, **hours_kw):
    """`day(h10=60)` has 60 kW for the two hours from 10:00."""
    kw = np.full(24, float(base_kw))
    for hour, value in hours_kw.items():
        kw[int(hour[1:]) :][:2] = value
    return kw


def fridays(**hours_kw):
    return np.concatenate([day()] * 4 + [day(**hours_kw)] + [day()] * 2)


def history(pattern, *then):
    past_kw = np.resize(pattern, 24 * PAST_DAYS)
    return {"demand": recorded(actual=np.concatenate([past_kw, *then]), start=MONDAY - PAST_DAYS * DAY)}


def site(meter, store=STORE, schedule=HALF_DAY, **assets):
    return site_of({"grid": meter, "load": load(), "battery": store, **assets}, MEASURED, schedule=schedule)


def decide(site, pattern, hour=0, policy="stochastic", ends_at=None, **states):
    now, series = MONDAY + hour * HOUR, history(pattern, np.resize(pattern, hour))
    snapshot = Snapshot(now, series, states_of(site, now, **states), ends_at=ends_at)
    return Controller(site, policy, explains=False).decide(snapshot, Memory())


def level_kw(decision, column="peak_kw", step=0):
    return decision.plan.assets["grid"][column][step]


def near(kw):
    """Up to an eighth below what the past held, since four weeks leave room for easier days to come."""
    return pytest.approx(15 / 16 * kw, abs=kw / 16)


def closed_loop(site, series, hours, policy="stochastic"):
    return run_backtest(site, series, MONDAY, MONDAY + hours * HOUR, policy)


class TestTheLevel:
    """40 kWh take two hours of 60 kW down to 40 kW, and no further."""

    monthly = site(grid(0.1, peak_price=10))

    def test_is_what_the_hardest_day_left_in_the_month_allows(self):
        decision = decide(self.monthly, fridays(h10=60))
        assert level_kw(decision) == near(40)
        assert decision.setpoints["battery"].band.peak_kw == pytest.approx(level_kw(decision))
        assert decision.figures["expected_cost"] == pytest.approx(decision.plan.cost)

    def test_is_lower_when_no_such_day_is_left(self):
        assert level_kw(decide(self.monthly, fridays(h10=60), ends_at=MONDAY + 3 * DAY)) < 21

    def test_is_never_below_what_is_paid_for(self):
        assert level_kw(decide(self.monthly, fridays(h10=60), grid=peak_set(55))) == 55

    def test_is_given_up_while_there_is_energy_left_to_hold_a_higher_one(self):
        """10 kWh cannot hold 40 kW. Spread over both hours they hold 55, and spent in the first, 60."""
        decision = decide(self.monthly, day(h10=60), 10, battery={"soc_pct": 25}, grid=peak_set(40))
        assert 54.5 < level_kw(decision) < 58

    def test_allows_for_a_heat_pump_and_for_a_job_that_must_run(self):
        pump = {"type": "converter", "input": "main", "bus": "heat", "efficiency": 3, "max_kw": 90}
        job = {"type": "job", "max_kw": 5, "runs": [{"from": "10:00", "to": "12:00", "energy_kwh": 10}]}
        assets = {"grid": grid(0.1, peak_price=10), "load": load(), "battery": STORE, "pump": pump, "job": job}
        buses = {"main": "electricity", "heat": "heat"}
        hub = site_of(assets | {"radiators": load(30, bus="heat")}, MEASURED, buses=buses, schedule=HALF_DAY)
        assert level_kw(decide(hub, fridays(h10=60))) == near(40 + 30 / 3 + 5)

    def test_counts_on_a_generator_for_the_few_hours_in_which_it_is_cheaper(self):
        """A kW for the month's eight high hours costs 8 × 0.2 in fuel, which is less than 10."""
        with_diesel = site(grid(0.1, peak_price=10), diesel=diesel(min_kw=0, max_kw=15))
        assert level_kw(decide(with_diesel, fridays(h10=60))) == near(40 - 15)

    @pytest.mark.parametrize(("peak_price", "is_raised"), [(1, True), (10, False)])
    def test_rises_above_the_load_only_where_cheap_hours_pay_for_that(self, peak_price, is_raised):
        """A kW more for four cheap hours on each of 30 days gains 120 × 0.05 = 6, and ten of them fill the store."""
        prices = {"default": 0.15, "periods": [{"from": "00:00", "to": "04:00", "price": 0.1}]}
        decision = decide(site(grid(prices, peak_price=peak_price)), day(), battery={"soc_pct": 0})
        assert decision.plan.assets["grid"]["power_kw"].max() == pytest.approx(30 if is_raised else 20, abs=1.5)


class TestKindsOfCharge:
    def test_each_of_two_charges_has_the_level_of_its_own_hours(self):
        charges = {
            "any": {"price": 10, "interval": "1h"},
            "evening": {"price": 10, "interval": "1h", "when": [{"from": "18:00", "to": "20:00"}]},
        }
        decision = decide(site(grid(0.1, demand_charges=charges)), day(h10=80, h18=50), 9)
        assert level_kw(decision, "peak_kw:any") == near(60)
        assert level_kw(decision, "peak_kw:evening", step=9) == near(30)

    def test_a_band_is_used_up_to_its_edge(self):
        bands = [{"up_to_kw": 30, "cost": 100}, {"up_to_kw": 50, "cost": 200}, {"cost": 400}]
        meter = grid(0.1, demand_charges={"size": {"bands": bands, "interval": "1h"}})
        assert level_kw(decide(site(meter), fridays(h10=60)), "peak_kw:size") == pytest.approx(50, abs=1e-3)

    def test_a_ratchet_has_paid_for_its_share_of_an_earlier_peak(self):
        terms = {"price": 10, "interval": "1h", "ratchet": {"pct": 80, "months": 11}, "past_kw": [70]}
        decision = decide(site(grid(0.1, demand_charges={"held": terms})), fridays(h10=60))
        assert level_kw(decision, "peak_kw:held") == pytest.approx(56)

    def test_a_day_is_free_up_to_the_lowest_of_the_top_days(self):
        meter = grid(0.1, demand_charges={"top": {"price": 10, "interval": "1h", "peaks": 3}})
        tallies = {"top": Tally(peaks=[Peak(kw=kw) for kw in (70, 60, 50)])}
        decision = decide(site(meter), fridays(h10=60), grid={"tallies": tallies})
        assert level_kw(decision, "peak_kw:top") == pytest.approx(50)

    @pytest.mark.parametrize(("period", "kw"), [("day", 20), ("year", 40)])
    def test_only_the_days_of_the_period_count(self, period, kw):
        meter = grid(0.1, demand_charges={"it": {"price": 10, "interval": "1h", "period": period}})
        decision = decide(site(meter), fridays(h10=60), battery={"soc_pct": 0})
        assert level_kw(decision, "peak_kw:it") == pytest.approx(kw, abs=2.2)


class TestTheReserve:
    paid = {"battery": {"soc_pct": 100}, "grid": peak_set(40)}
    trading = site(grid(DEAR_EVENING, peak_price=10))

    def lowest_soc_pct(self, pattern, policy="stochastic"):
        return decide(self.trading, pattern, 16, policy, **self.paid).plan.assets["battery"]["soc_pct"][:5].min()

    def test_is_none_in_the_evening_where_peaks_come_in_the_morning(self):
        assert self.lowest_soc_pct(day(h10=60)) == pytest.approx(0)

    def test_most_is_kept_for_a_late_peak_that_the_mean_forecast_hides(self):
        some_days = np.concatenate([day(h21=60 if index in (2, 8, 17, 21, 25) else 20) for index in range(PAST_DAYS)])
        assert self.lowest_soc_pct(some_days) > 70
        assert self.lowest_soc_pct(some_days, "deterministic") < 50


class TestInClosedLoop:
    def test_the_peak_is_shaved_and_the_store_trades_once_it_is_past(self):
        """The rule only shaves. Trading adds the evening's 40 kWh at a gain of 0.1 each."""
        trading = site(grid(DEAR_EVENING, peak_price=10), schedule=FEW_HOURS)
        series = history(day(h10=60), day(h10=60))
        ours, rule = (closed_loop(trading, series, 24, policy) for policy in ("stochastic", "peak-rule"))
        assert ours.assets["grid"]["power_kw"].max() == pytest.approx(40, abs=1)
        assert rule.assets["grid"]["power_kw"].max() == pytest.approx(40, abs=0.1)
        assert ours.bill["energy"] <= rule.bill["energy"] - 4

    def test_a_store_does_not_charge_up_to_a_peak_that_never_comes(self):
        empty = site(grid(DEAR_EVENING, peak_price=10), STORE | {"soc_initial_pct": 0}, FEW_HOURS)
        busy_week = np.concatenate([day(h10=90)] * 5 + [day()] * 2)
        happened = closed_loop(empty, history(busy_week, day()), 12)
        assert happened.assets["grid"]["power_kw"].max() == pytest.approx(20)

    def test_nor_up_to_one_from_before_the_span_that_is_billed(self):
        prices = {"default": 0.1, "periods": [{"from": "02:00", "to": "04:00", "price": 0.12}]}
        meter = grid(prices, demand_charges={"it": {"price": 10, "interval": "1h"}}, billing_day=20)
        decision = decide(site(meter), fridays(h3=90), battery={"soc_pct": 0})
        assert decision.plan.assets["grid"]["power_kw"].max() < 21  # what the forecast of the load alone comes to

    def test_with_no_history_it_does_no_harm(self):
        new, series = site(grid(0.1, peak_price=10), schedule=FEW_HOURS), {"demand": recorded(actual=day(h3=60))}
        assert closed_loop(new, series, 6).assets["grid"]["power_kw"].max() <= 60
