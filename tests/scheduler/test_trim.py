"""The trim loop, on meter readings worked by hand."""

import pytest

from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.dispatch.plan_setpoints import open_band
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.trim_loop import TrimLoop
from tests.sites import MONDAY, battery, diesel, grid, load, pv, site_of

SITE = site_of({"grid": grid(0.2, max_import_kw=100, export_price=0.1, max_export_kw=30), "battery": battery()})


def trim(site, setpoints, readings, hours, loop=None, **options):
    """On an ideal plant."""
    states = {name: AssetState(**readings.get(name, Reading()).model_dump(exclude_none=True)) for name in site.assets}
    image = ProcessImage(MONDAY, states, readings, mean_over_s=round(3600 * hours))
    return (loop or TrimLoop(site, **options)).powers_kw(setpoints, image, {}, None)


def trimmed(planned_kw, net_load_kw, soc_pct=50, hours=0.25, **band):
    readings = {
        "grid": Reading(power_kw=net_load_kw - planned_kw),
        "battery": Reading(power_kw=planned_kw, soc_pct=soc_pct),
    }
    return trim(SITE, {"battery": Setpoint(power_kw=planned_kw, band=GridBand(**band))}, readings, hours)["battery"]


@pytest.mark.parametrize(("net_load_kw", "expected_kw"), [(25, -10), (45, 5), (-20, -20), (95, 50)])
def test_a_store_stays_inside_its_band_and_moves_outside(net_load_kw, expected_kw):
    assert trimmed(-10, net_load_kw, min_kw=0, max_kw=40) == expected_kw


def test_charging_gives_way_to_the_connections_limit():
    assert trimmed(-50, 80) == -20


def test_charging_from_surplus_ends_with_the_surplus():
    assert trimmed(-40, -5, min_kw=0, max_kw=0, highest_power_kw=0) == -5
    assert trimmed(-40, 15, min_kw=0, max_kw=0, highest_power_kw=0) == 0


def test_a_new_peak_is_worth_more_than_the_bands_reach():
    assert trimmed(0, 70, max_kw=20, highest_power_kw=10) == 10
    assert trimmed(0, 70, max_kw=20, highest_power_kw=10, peak_kw=45) == 25


def test_a_store_gives_only_what_it_can_keep_up():
    assert trimmed(0, 40, soc_pct=2, max_kw=0) == 8
    assert trimmed(0, -25, soc_pct=99, min_kw=0) == -4


@pytest.mark.parametrize(
    ("meter_kw", "limits", "expected_kw"),
    [
        (-25, {"max_charge_kw": 10}, -10),
        (-25, {"max_charge_kw": 0}, 0),
        (-25, {"max_discharge_kw": 0}, -25),
        (140, {"max_discharge_kw": 15}, 15),
        (140, {"max_discharge_kw": 80}, 50),
    ],
)
def test_a_store_keeps_the_limits_that_it_reports(meter_kw, limits, expected_kw):
    setpoints = {"battery": Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0))}
    readings = {"grid": Reading(power_kw=meter_kw), "battery": Reading(power_kw=0, soc_pct=50, **limits)}
    assert trim(SITE, setpoints, readings, 0.25) == {"battery": expected_kw}


def test_the_loop_comes_to_rest():
    setpoints = {"battery": Setpoint(power_kw=-10, band=GridBand(min_kw=0, max_kw=0))}
    settled = {"grid": Reading(power_kw=0), "battery": Reading(power_kw=17, soc_pct=50)}
    assert trim(SITE, setpoints, settled, 0.25) == {"battery": 17}


def test_nothing_is_trimmed_without_the_meter():
    setpoints = {"battery": Setpoint(power_kw=0, band=GridBand(max_kw=0))}
    assert trim(SITE, setpoints, {"battery": Reading(power_kw=0, soc_pct=50)}, 1) == {}


def three_stores(meter_kw, small_band=None, **options):
    stores = {"lossy": battery(charge_efficiency=0.3), "big": battery(), "small": battery(max_discharge_kw=25)}
    site, band = site_of({"grid": grid(0.2), **stores}), GridBand(max_kw=0)
    setpoints = dict.fromkeys(stores, Setpoint(power_kw=0, band=band))
    setpoints["small"] = Setpoint(power_kw=0, band=small_band or band)
    readings = {"grid": Reading(power_kw=meter_kw)} | dict.fromkeys(stores, Reading(power_kw=0, soc_pct=90))
    return list(trim(site, setpoints, readings, 0.25, **options).values())


def test_equal_stores_share_and_a_lossy_one_comes_last():
    assert three_stores(30) == [0, 20, 10]
    assert three_stores(80) == [5, 50, 25]
    assert three_stores(80, in_file_order=True) == [50, 30, 0]


def test_an_overridden_store_is_not_moved_for_anothers_band():
    assert three_stores(30, small_band=GridBand()) == [0, 30, 0]


@pytest.mark.parametrize(("soc_pct", "expected"), [(50, {"battery": -50, "pv": 70}), (100, {"battery": 0, "pv": 20})])
def test_curtailed_power_goes_to_the_store_and_the_rest_stays_capped(soc_pct, expected):
    site = site_of({"grid": grid(0.2), "battery": battery(), "pv": pv(90)})
    setpoints = {name: Setpoint(power_kw=kw, band=GridBand(min_kw=0)) for name, kw in (("battery", 0), ("pv", 20))}
    readings = {
        "grid": Reading(power_kw=0),
        "battery": Reading(power_kw=0, soc_pct=soc_pct),
        "pv": Reading(power_kw=20, available_kw=90),
    }
    assert trim(site, setpoints, readings, 0.25) == expected


def test_on_an_island_the_store_relieves_the_generator():
    site = site_of({"diesel": diesel(), "battery": battery()})
    setpoints = {
        "diesel": Setpoint(power_kw=60, running=True),
        "battery": Setpoint(power_kw=0, band=GridBand(max_kw=0)),
    }
    readings = {"diesel": Reading(power_kw=85), "battery": Reading(power_kw=0, soc_pct=50)}
    assert trim(site, setpoints, readings, 0.25) == {"battery": 25}


@pytest.mark.parametrize("line", [{}, {"line": Reading(power_kw=4)}])
def test_a_store_stays_within_the_line_to_its_meter(line):
    wire = {"type": "line", "from": "main", "to": "far", "efficiency": 1, "max_kw": 10}
    assets = {"grid": grid(0.2), "line": wire, "shed": load(4, bus="far"), "battery": battery(bus="far")}
    site = site_of(assets, buses={"main": "electricity", "far": "electricity"})
    setpoints = {"battery": Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0)), "shed": Setpoint(power_kw=4)}
    for meter_kw, expected_kw in ((45, 14), (-45, -6)):
        readings = {"grid": Reading(power_kw=meter_kw), "battery": Reading(power_kw=0, soc_pct=50), **line}
        assert trim(site, setpoints, readings, 0.25) == {"battery": expected_kw}


@pytest.mark.parametrize(("is_closed", "expected_kw"), [(True, 25), (False, 10)])
def test_a_store_stays_within_both_lines_of_a_ring_or_the_one_that_is_left(is_closed, expected_kw):
    wire = {"type": "line", "from": "main", "to": "far", "efficiency": 1}
    assets = {
        "grid": grid(0.2),
        "one": wire | {"max_kw": 10},
        "two": wire | {"max_kw": 15},
        "battery": battery(bus="far"),
    }
    site = site_of(assets, buses={"main": "electricity", "far": "electricity"})
    readings = {"grid": Reading(power_kw=45), "battery": Reading(power_kw=0, soc_pct=50)}
    readings["two"] = Reading(available=is_closed)
    setpoints = {"battery": Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0))}
    assert trim(site, setpoints, readings, 0.25) == {"battery": expected_kw}


@pytest.mark.parametrize(("meter_kw", "cap_kw"), [(-50, 20), (30, 60)])
def test_the_export_limit_beats_an_overridden_cap_but_never_raises_it(meter_kw, cap_kw):
    site = site_of({"grid": grid(0.2, export_price=0.1, max_export_kw=10), "pv": pv(90)})
    setpoints = {"pv": Setpoint(power_kw=60, band=open_band(site, "pv"), source="override")}
    readings = {"grid": Reading(power_kw=meter_kw), "pv": Reading(power_kw=60, available_kw=90)}
    assert trim(site, setpoints, readings, 0.25) == {"pv": cap_kw}


HEAT_PUMP = {"type": "converter", "bus": "heat", "input": "far", "efficiency": 3, "max_kw": 150}
BUSES = {"main": "electricity", "far": "electricity", "heat": "heat", "gas": "gas"}


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize(
    ("keys", "power_kw", "meter_kw", "expected_kw"),
    [
        (HEAT_PUMP, 120, -100, -10),
        ({"type": "job", "bus": "far", "max_kw": 40}, 40, -100, -10),
        (HEAT_PUMP | {"input": "gas", "efficiency": 0.5, "byproducts": {"far": 0.25}}, 80, 100, 10),
    ],
)
def test_whatever_gives_or_draws_behind_a_line_counts_against_it(keys, power_kw, meter_kw, expected_kw, is_measured):
    wire = {"type": "line", "from": "main", "to": "far", "efficiency": 1, "max_kw": 50}
    site = site_of({"grid": grid(0.2), "line": wire, "other": keys, "battery": battery(bus="far")}, buses=BUSES)
    setpoints = {"battery": Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0))}
    setpoints["other"] = Setpoint(power_kw=0 if is_measured else power_kw)
    readings = {"grid": Reading(power_kw=meter_kw), "battery": Reading(power_kw=0, soc_pct=50)}
    readings |= {"other": Reading(power_kw=power_kw)} if is_measured else {}
    assert trim(site, setpoints, readings, 0.25) == {"battery": pytest.approx(expected_kw)}


TWO_GRIDS = site_of(
    {
        "small": grid(0.2, max_import_kw=50, export_price=0.1, max_export_kw=20),
        "large": grid(0.2, max_import_kw=200, export_price=0.1, max_export_kw=200),
        "battery": battery(),
    }
)


def on_two_grids(small_kw, battery_kw=0, planned_kw=0, loop=None):
    readings = {"small": Reading(power_kw=small_kw), "large": Reading(power_kw=10)}
    readings["battery"] = Reading(power_kw=battery_kw, soc_pct=50)
    setpoints = {"battery": Setpoint(power_kw=planned_kw, band=GridBand())}
    return trim(TWO_GRIDS, setpoints, readings, 0.25, loop)["battery"]


def test_each_of_a_zones_connections_keeps_its_own_limits():
    assert on_two_grids(80) == 30
    assert on_two_grids(-45) == -25


def test_a_relieved_connection_stays_relieved_until_the_load_falls():
    on_two_grids(80, loop=(loop := TrimLoop(TWO_GRIDS)))
    assert on_two_grids(50, battery_kw=30, loop=loop) == 30
    assert on_two_grids(30, battery_kw=30, loop=loop) == 10


def test_a_connection_that_only_sits_at_its_limit_does_not_block_the_plan():
    assert on_two_grids(50, planned_kw=-40) == -40
