"""The trim loop on plants that lag, with meters that are late. It is told none of their figures."""

import numpy as np
import pytest

from gridhelm.models.core.setpoints import GridBand, Setpoint
from tests.closed_loop import GUARDING, STORE, changes, error_kws, least_error_kws, run, works
from tests.sites import MONDAY, grid, load, pv, site_of

LAGGING = {"dead_time": "2s", "ramp_kw_per_s": 30}
SHIFTS = changes(70, 70, (10, 170), (32, 205), (50, 120))


@pytest.mark.parametrize(
    ("store", "meter"),
    [
        (LAGGING, {}),
        (LAGGING, {"report_delay": "5s"}),
        (LAGGING, {"report_delay": "2s", "report_every": "4s"}),
        (LAGGING | {"shortfall_pct": 22}, {"report_delay": "1s"}),
        (LAGGING | {"report_delay": "3s"}, {}),
        (LAGGING | {"report_every": "5s"}, {"report_delay": "1s"}),
    ],
)
def test_it_settles_nearly_as_fast_as_a_controller_that_knows_the_plant(store, meter):
    site = works(battery=store, grid=meter)
    happened = run(site, demand=SHIFTS)
    assert error_kws(SHIFTS, happened["battery"]) < 1.25 * least_error_kws(site, SHIFTS)
    assert happened["grid"][-3:] == pytest.approx(100, abs=1)


def test_a_new_load_is_answered_at_the_next_reading_while_a_move_is_under_way():
    told_kw = run(works(battery={"dead_time": "3s", "ramp_kw_per_s": 10}), demand=changes(25, 70, (5, 170), (12, 220)))[
        "told"
    ]
    assert told_kw[6:13] == pytest.approx(70, abs=2)
    assert told_kw[13:] == pytest.approx(120, abs=3)


def test_a_shortfall_is_made_up_for_while_the_load_is_still_rising():
    site = works(battery={"dead_time": "4s", "ramp_kw_per_s": 20, "shortfall_pct": 20, "report_every": "2s"})
    demand_kw = np.clip(60 + 10 * ((np.arange(60) - 10) // 2), 60, 205.0)
    assert error_kws(demand_kw, run(site, demand=demand_kw)["battery"]) < 1.4 * least_error_kws(site, demand_kw)


def test_a_weak_store_that_reports_no_power_settles_after_the_load_falls():
    site = works(battery=LAGGING | {"shortfall_pct": 15}, grid={"report_delay": "1s"})
    demand_kw = changes(115, 60, (25, 165), (51, 210), (72, 135))
    assert run(site, demand=demand_kw, hidden={"battery": "power_kw"})["grid"][-10:] == pytest.approx(100, abs=2.5)


def test_noise_hardly_moves_the_setpoint():
    happened = run(works(battery=LAGGING, grid={"noise_kw": 2}), demand=changes(90, 70, (20, 170)))
    assert np.count_nonzero(np.diff(happened["told"][40:])) <= 6
    assert np.sqrt(np.mean((happened["grid"][40:] - 100) ** 2)) < 1


@pytest.mark.parametrize("seed", range(2))
def test_it_settles_when_messages_are_lost(seed):
    site = works(lost_pct=20, seed=seed, battery=LAGGING, grid={"report_delay": "2s"})
    assert run(site, demand=changes(80, 70, (10, 170)))["grid"][-10:] == pytest.approx(100, abs=2)


def under_a_charge(demand_kw, planned_kw=0, start=MONDAY, **band):
    charge = {"demand_charges": {"peak": {"price": 100, "interval": "2min"}}}
    site = works(charge, battery=LAGGING | {"shortfall_pct": 10}, grid={"report_delay": "2s"})
    setpoint = Setpoint(power_kw=planned_kw, band=GridBand(peak_kw=100, **band))
    return run(site, {"battery": setpoint}, start, demand=demand_kw)


def test_nothing_is_spent_on_a_spike_that_the_mean_can_absorb():
    assert not under_a_charge(changes(120, 70, (8, 170), (20, 70), (100, 200), (108, 70)))["battery"].any()


def test_an_overshoot_is_made_up_for_and_a_lasting_load_is_held_in_the_next_interval_too():
    import_kw = under_a_charge(changes(250, 70, (15, 180)), start=MONDAY - 10)["grid"][10:].reshape(2, -1)
    assert import_kw[0].max() == 180
    assert import_kw.mean(axis=1) == pytest.approx(99.5, abs=0.5)
    assert import_kw[1].max() < 110


def test_a_store_charges_with_what_the_mean_leaves_and_no_more():
    import_kw = under_a_charge(changes(130, 30, (50, 85)), planned_kw=-60, start=MONDAY - 10)["grid"][10:]
    assert import_kw.mean() == pytest.approx(99.5, abs=0.5)


def test_a_band_at_the_level_takes_back_what_the_store_gave_after_the_load_fell():
    demand_kw = changes(250, 190, (150, 60))
    import_kw = under_a_charge(demand_kw, 90, MONDAY - 10, min_kw=100, max_kw=100)["grid"][130:]
    assert import_kw.min() < 0
    assert import_kw.mean() == pytest.approx(99.5, abs=0.5)


def test_a_store_that_has_never_moved_does_not_wait_too_long():
    charge = {"demand_charges": {"peak": {"price": 100, "interval": "1min"}}}
    store = {"dead_time": "5s", "ramp_kw_per_s": 15, "shortfall_pct": 20}
    site, guarding = works(charge, battery=store, grid={"report_delay": "2s"}), GridBand(peak_kw=100)
    happened = run(
        site, {"battery": Setpoint(power_kw=0, band=guarding)}, MONDAY - 10, demand=changes(130, 70, (23, 140))
    )
    assert happened["grid"][10:].reshape(2, -1).mean(axis=1) == pytest.approx(99, abs=1)


@pytest.mark.parametrize("line", [{}, {"report_delay": "3s"}])
def test_a_line_is_relieved_of_a_load_behind_it(line):
    wire = {"type": "line", "from": "main", "to": "far", "efficiency": 1, "max_kw": 100}
    assets = {"grid": grid(0.1), "line": wire, "load": load(bus="far"), "battery": STORE | {"bus": "far"}}
    simulation = {"assets": {"battery": LAGGING, "line": line}}
    site = site_of(assets, ("demand",), buses=dict.fromkeys(("main", "far"), "electricity"), simulation=simulation)
    flow_kw = run(site, demand=changes(35, 70, (5, 170)))["line"]
    assert flow_kw[16:] == pytest.approx(100, abs=1)


RING = {"direct": ("main", "far", 60), "first": ("main", "mid", 70), "second": ("far", "mid", 40)}


@pytest.mark.parametrize("dynamics", [{}, {"report_delay": "3s"}])
def test_the_lines_of_a_ring_are_relieved_together(dynamics):
    wires = {n: {"type": "line", "from": a, "to": b, "efficiency": 1, "max_kw": kw} for n, (a, b, kw) in RING.items()}
    assets = {"grid": grid(0.1), **wires, "load": load(bus="far"), "battery": STORE | {"bus": "far"}}
    simulation = {"assets": {"battery": LAGGING} | dict.fromkeys(RING, dynamics)}
    buses = dict.fromkeys(("main", "mid", "far"), "electricity")
    happened = run(site_of(assets, ("demand",), buses=buses, simulation=simulation), demand=changes(30, 90, (5, 170)))
    assert not happened["battery"][:5].any()
    for name, flow_kw in (("direct", 60), ("second", -40), ("battery", 70)):
        assert happened[name][18:] == pytest.approx(flow_kw, abs=1)


def test_a_cap_holds_the_export_limit_behind_a_late_meter():
    assets = {"grid": grid(0.1, export_price=0.1, max_export_kw=20), "load": load(), "pv": pv(120)}
    site = site_of(assets, ("demand",), simulation={"assets": {"pv": LAGGING, "grid": {"report_delay": "4s"}}})
    setpoints = {"pv": Setpoint(power_kw=200, band=GridBand(min_kw=-20))}
    export_kw = -run(site, setpoints, demand=changes(60, 110, (10, 30), (35, 70)))["grid"]
    assert export_kw[10:35].min() > 18
    assert np.append(export_kw[22:35], export_kw[48:]) == pytest.approx(20, abs=1)


def test_a_limit_that_falls_is_kept_from_its_first_second():
    window = {"default": 200, "periods": [{"from": "01:00", "to": "02:00", "value": 100}]}
    site = works({"max_import_kw": window}, battery=LAGGING)
    import_kw = run(site, GUARDING, MONDAY + 3570, demand=changes(40, 170))["grid"]
    assert (import_kw[10], import_kw[30:].max()) == pytest.approx((170, 100), abs=1)
