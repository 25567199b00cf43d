"""SunSpec, against the Alliance's model definitions."""

import pytest

from gridhelm.adapters.modbus.connection import DeviceSilent, DeviceUnreachable
from gridhelm.adapters.modbus.sunspec_models import FAULT_STATES, INVERTERS, METERS, POINTS, NotSunSpec
from tests.modbus.server import Memory
from tests.modbus.sites import POWER, stepped
from tests.modbus.sunspec_device import SunSpecDevice, layout

SUNSPEC = {"modbus": {"sunspec": True}}
RATINGS = {"WMaxRtg": 1000, "WChaRteMaxRtg": 500, "WDisChaRteMaxRtg": 900, "WDisChaRteMax": 800, "W_SF": 2}
REVERSION = {"WSetEna": "DISABLED", "WSetMod": 0, "WSetEnaRvrt": "ENABLED", "WSetRvrtTms": 0}
STORE_700 = {
    701: {"W": -1234, "W_SF": 1, "InvSt": "RUNNING"},
    702: RATINGS,
    704: REVERSION | {"WSet": 0, "WSetRvrt": 77, "WSet_SF": 1},
    713: {"SoC": 655, "Pct_SF": -1, "Sta": "OK"},
}
STORAGE_124 = {"WChaMax": 5000, "WChaMax_SF": 1, "ChaState": 4200, "ChaState_SF": -2, "InOutWRte_SF": -2}
STORE_124 = {103: {"W": 900, "W_SF": 1}, 124: STORAGE_124 | {"InOutWRte_RvrtTms": 0, "StorCtl_Mod": 0}}
PV_123 = {
    103: {"W": 2000, "W_SF": 1, "St": "MPPT"},
    120: {"WRtg": 6000, "WRtg_SF": 1},
    121: {"WMax": 5000, "WMax_SF": 1},
    123: {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": "DISABLED"},
}


@pytest.mark.parametrize("model", POINTS)
def test_each_point_is_where_the_definition_has_it(model):
    defined = layout(model)
    kinds = {"enum16": "uint16", "bitfield16": "uint16"}
    for name, point in POINTS[model].items():
        official = defined[name]
        scale_factor = defined[official["sf"]]["offset"] if "sf" in official else None
        assert point == (official["offset"], kinds.get(official["type"], official["type"]), scale_factor), name


def test_each_fault_state_is_the_definitions():
    for (model, name), value in FAULT_STATES.items():
        symbols = {symbol["value"]: symbol["name"] for symbol in layout(model)[name]["symbols"]}
        assert symbols[value].endswith(("FAULT", "ERROR"))


@pytest.mark.parametrize("model", [*METERS, *INVERTERS, 701])
def test_each_meter_and_inverter_is_read(model):
    values = {"W": 12340.0} if layout(model)["W"]["type"] == "float32" else {"W": 1234, "W_SF": 1}
    with stepped("grid" if model in METERS else "pv", SUNSPEC, SunSpecDevice({model: values})) as device:
        assert device.read() == {"power_kw": 12.34}
        device.memory[model, "W"] = None
        assert device.read() == {"power_kw": None}


@pytest.mark.parametrize(("base", "has_end"), [(40000, True), (50000, False), (0, True)])
def test_a_meter_behind_an_inverter_is_found_and_its_scale_factor_comes_with_each_value(base, has_end):
    memory = SunSpecDevice({103: {"W": 1, "W_SF": 0}, 203: {"W": -250, "W_SF": 2}}, base, has_end)
    with stepped("grid", {"modbus": {"sunspec": True, "invert": True}}, memory) as grid:
        assert grid.read() == {"power_kw": 25}
        memory.reads.clear()
        memory[203, "W_SF"] = -1
        assert (grid.read(), len(memory.reads)) == ({"power_kw": 0.025}, 1)
        memory[203, "W_SF"] = None
        assert grid.read() == {"power_kw": None}
        memory[203, "ID"] = 213
        with pytest.raises(DeviceUnreachable, match="moved"):
            grid.read()


def test_silence_at_a_base_address_costs_one_request_and_the_next_search_goes_on():
    memory = SunSpecDevice({203: {"W": 250, "W_SF": 2}}, base=50000)
    memory.is_silent = True
    with stepped("grid", {"modbus": {"sunspec": True, "timeout": "1s"}}, memory) as grid:
        with pytest.raises(DeviceSilent):
            grid.read()
        assert memory.reads == []
        memory.is_silent, grid.unit.settings = False, grid.unit.settings.model_copy(update={"timeout": 10})
        assert grid.read() == {"power_kw": 25}
        assert memory.reads[0] == ("holding", 50000, 2)


def test_a_device_without_sunspec_is_told_apart():
    with stepped("grid", SUNSPEC, Memory({0: 1, 1: 2})) as grid, pytest.raises(NotSunSpec):
        grid.read()


def test_a_store_of_the_700_series_is_read_commanded_with_its_timer_and_released():
    memory = SunSpecDevice(STORE_700 | {715: {"ControllerHb": 0}, 124: STORAGE_124})
    with stepped("battery", SUNSPEC, memory) as store:
        limits = {"max_charge_kw": 50, "max_discharge_kw": 80}
        assert store.read() == {"power_kw": -12.34, "soc_pct": 65.5, "available": True} | limits
        store.tell(0, -42.5, valid_s=45)
        state = [memory[704, name] for name in ("WSetMod", "WSet", "WSetEna", "WSetRvrtTms", "WSetRvrt", "WSetEnaRvrt")]
        assert state == ["WATTS", -42500, "ENABLED", 45, 0, "DISABLED"]
        assert memory.written()[-4:] == ["WSetRvrtTms", "WSet", "WSetEna", "ControllerHb"]
        beat = memory[715, "ControllerHb"]
        store.step(1)
        assert memory[715, "ControllerHb"] == beat + 1

        memory[704, "WSet_SF"], memory[713, "Sta"] = 2, "ERROR"
        assert store.read()["available"] is False
        store.step(1.5)
        assert memory[704, "WSet"] == -42500

        memory.writes.clear()
        store.step(45), store.step(50)
        assert (memory.written(), memory[704, "WSet"], memory[704, "WSetEna"]) == (["WSet", "WSetEna"], 0, "DISABLED")


def test_a_setpoint_is_not_written_by_a_scale_factor_that_is_no_longer_known():
    memory = SunSpecDevice(STORE_700)
    with stepped("battery", SUNSPEC, memory) as store:
        store.read(), store.tell(0, 10)
        memory[704, "WSet_SF"] = None
        store.read(), memory.writes.clear(), store.tell(1, 20)
        assert (memory.written(), memory[704, "WSetEna"]) == (["WSet", "WSetEna"], "DISABLED")
        assert "scale factor" in store.actuator.problem


def test_a_store_that_takes_only_percent_gets_its_share_of_the_rating():
    memory = SunSpecDevice(STORE_700 | {704: REVERSION | {"WSetMod": 1, "WSetPct": 0, "WSetPct_SF": -1}})
    with stepped("battery", SUNSPEC, memory) as store:
        store.read(), store.tell(0, -42.5)
        assert (memory[704, "WSetMod"], memory[704, "WSetPct"]) == ("W_MAX_PCT", pytest.approx(-42.5))


@pytest.mark.parametrize(("power_kw", "percent"), [(15, 30), (-50, -100), (0, 0)])
def test_model_124_is_held_between_two_limits(power_kw, percent):
    memory = SunSpecDevice(STORE_124)
    with stepped("battery", SUNSPEC, memory) as store:
        assert store.read() == {"power_kw": 9, "soc_pct": 42, "max_charge_kw": 50, "max_discharge_kw": 50}
        assert [len(words) for _, words in store.tell(0, power_kw)] == [1, 2, 1]
        names = ("OutWRte", "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms")
        assert [memory[124, name] for name in names] == [percent, -percent, 3, 60]
        assert store.tell(1, 51) == []
        assert "beyond the 50 kW" in store.actuator.problem
        assert store.step(60)[0][1] == (0, 0)
        assert [memory[124, name] for name in names[:3]] == [100, 100, 0]
        assert "ChaGriSet" not in memory.written()


def test_a_hybrids_battery_has_its_own_power_and_never_the_inverters():
    memory = SunSpecDevice(STORE_124 | {802: {"W": 300, "W_SF": 1, "SoC": 43, "SoC_SF": 0}})
    with stepped("battery", SUNSPEC, memory) as store:
        assert (store.read()["power_kw"], store.read()["soc_pct"]) == (3, 43)
        memory[802, "W"] = None
        assert store.read()["power_kw"] is None


def test_a_mapped_register_replaces_the_models_value():
    memory = SunSpecDevice(STORE_124)
    memory.holding |= {10: 0, 11: 1500}
    with stepped("battery", SUNSPEC | {"telemetry": {"power": POWER}}, memory) as store:
        assert (store.read()["power_kw"], store.read()["soc_pct"]) == (1.5, 42)


PV_704 = {701: {"W": 1, "W_SF": 0}, 702: {"WMaxRtg": 500, "W_SF": 2}}
PV_704[704] = {"WMaxLimPct_SF": -1, "WMaxLimPctRvrtTms": 0, "WMaxLimPctEnaRvrt": "ENABLED"}


@pytest.mark.parametrize(
    ("models", "model", "switch", "timer"),
    [(PV_123, 123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms"), (PV_123 | PV_704, 704, "WMaxLimPctEna", "WMaxLimPctRvrtTms")],
)
def test_pv_is_capped_in_percent_of_the_inverters_maximum_and_freed(models, model, switch, timer):
    memory = SunSpecDevice(models)
    with stepped("pv", SUNSPEC, memory) as pv:
        pv.read(), pv.tell(0, 12.5)
        assert [memory[model, name] for name in ("WMaxLimPct", switch, timer)] == [25, "ENABLED", 60]
        pv.tell(1, 40)  # the asset's rating
        assert memory[model, "WMaxLimPct"] == 100
        pv.tell(2, 0), pv.step(62)
        assert (memory[model, "WMaxLimPct"], memory[model, switch]) == (100, "DISABLED")
        assert model == 123 or memory[704, "WMaxLimPctEnaRvrt"] == "DISABLED"


def test_a_timer_that_is_not_implemented_is_not_written_and_pv_that_may_not_be_curtailed_is_only_read():
    memory = SunSpecDevice(PV_123 | {123: {"WMaxLimPct_SF": 0}})
    with stepped("pv", SUNSPEC, memory) as pv:
        pv.read(), pv.tell(0, 12.5)
        assert memory.written() == ["WMaxLimPct", "WMaxLim_Ena"]
    with stepped("pv", SUNSPEC | {"asset": {"curtailable": False}}, memory) as pv:
        assert (pv.read(), pv.driver.control) == ({"power_kw": 20, "available": True}, None)
