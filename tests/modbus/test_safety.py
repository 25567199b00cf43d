"""What is written to a device, and when. The server is real and the clock is the test's."""

import json
import math
from datetime import UTC, datetime

import pytest

from gridhelm.adapters.modbus.connection import DeviceUnreachable
from gridhelm.adapters.modbus.driver import Duty
from gridhelm.adapters.mqtt import Message
from gridhelm.adapters.mqtt.payloads import PayloadError
from gridhelm.scheduler.bridge.admission import Admission
from tests.modbus.server import Memory
from tests.modbus.sites import POWER, stepped

WALL = 1_800_000_000
KW = {"register": 10, "type": "int16", "unit": "kW"}
MODES = {"enable": [{"register": 1, "value": 2}], "release": [{"register": 1, "value": 9}]}
ENABLED, RELEASED, IDLE = (1, (2,)), (1, (9,)), (10, (0,))


def message(power_kw=10, seq=5, until=WALL + 30, retained=False):
    document = {"power_kw": power_kw, "seq": seq, "valid_until": datetime.fromtimestamp(until, UTC).isoformat()}
    return Message("setpoint", json.dumps(document).encode(), retained)


@pytest.fixture
def admission():
    admission = Admission(Duty("store", -50, 80), valid_for_s=60)
    assert admission.admit(message(), WALL, 100).deadline == 130
    return admission


@pytest.mark.parametrize(
    ("sent", "reason"),
    [
        (message(seq=6, retained=True), "retained"),
        (message(seq=6, until=WALL), "has passed"),
        (message(seq=4), "seq is below"),
        (message(80.1, seq=6), "beyond the rating, from -50 kW to 80 kW"),
        (message(-50.1, seq=6), "beyond the rating"),
        (message(math.nan, seq=6), "no setpoint"),
        (Message("setpoint", b'{"power_kw": 1}'), "no setpoint"),
        (Message("setpoint", b"[1]"), "no setpoint"),
    ],
)
def test_a_message_is_ignored_and_bars_no_other(admission, sent, reason):
    with pytest.raises(PayloadError, match=reason):
        admission.admit(sent, WALL, 100)
    assert admission.admit(message(), WALL, 100).seq == 5


def test_a_repetition_prolongs_and_a_late_one_does_not_shorten(admission):
    assert admission.admit(message(until=WALL + 40), WALL + 10, 110).deadline == 140
    assert admission.admit(message(until=WALL + 30), WALL + 11, 111).deadline == 140
    assert admission.admit(message(20, seq=6, until=WALL + 15), WALL + 12, 112).deadline == 115


def test_a_clock_that_is_wrong_by_an_hour_gains_no_time(admission):
    assert admission.admit(message(seq=6), WALL - 3600, 101).deadline == 161


def test_a_stray_seq_is_forgotten_once_nothing_older_can_be_valid(admission):
    with pytest.raises(PayloadError, match="seq is below"):
        admission.admit(message(seq=1, until=WALL + 200), WALL + 89, 189)
    assert admission.admit(message(seq=1, until=WALL + 200), WALL + 90, 190).seq == 1


def battery(**setpoint):
    return stepped("battery", {"setpoint": {"power": KW, **MODES, **setpoint}}, Memory(dict.fromkeys(range(20), 0)))


def test_a_store_is_released_at_the_start_written_only_on_change_and_released_at_its_deadline():
    with battery() as store:
        assert store.step(0) == [IDLE, RELEASED]
        assert store.step(1) == []
        assert store.tell(2, 30) == [ENABLED, (10, (30,))]
        assert store.tell(12, 30) == store.tell(22, 30.4) == []
        assert store.tell(32, -5) == [(10, (0xFFFB,))]
        assert store.step(91.99) == []
        assert store.step(92) == [IDLE, RELEASED]
        assert store.step(500) == []
        assert store.tell(501, -5) == [ENABLED, (10, (0xFFFB,))]


def test_a_device_that_forgets_is_written_as_often_as_it_needs_and_only_while_the_setpoint_is_valid():
    with battery(rewrite_every="5s", heartbeat={"register": 3, "every": "2s"}) as store:
        store.tell(0, 30, valid_s=11)
        written = {second: store.step(second) for second in range(1, 20)}
    whole = [ENABLED, (10, (30,))]
    beats = {second: [(3, (2 + second // 2,))] for second in (2, 4, 6, 8, 10)}
    expected = beats | {5: whole, 10: whole + beats[10], 11: [IDLE, RELEASED]}
    assert {second: writes for second, writes in written.items() if writes} == expected


def test_the_devices_timer_ends_with_the_setpoint_and_is_wound_at_half_time():
    with battery(valid_for={"register": 2}) as store:
        assert store.tell(0, 30) == [ENABLED, (2, (60,)), (10, (30,))]
        assert store.tell(10, 30) == store.tell(20, 30) == store.step(29) == []
        assert store.step(30) == [(2, (50,)), (10, (30,))]
        assert store.step(79) == []
        assert store.tell(79, 30, valid_s=20) == [(2, (20,)), (10, (30,))]
        assert store.tell(80, 30, valid_s=0.2) == [(2, (1,)), (10, (30,))]


def test_a_value_that_does_not_fit_is_refused_and_does_not_prolong_the_last():
    with battery(power=KW | {"unit": "W"}) as store:
        store.tell(0, 30)
        assert store.tell(50, 40) == []
        assert "40000 does not fit register 10: int16 holds -32768 to 32767" in store.actuator.problem
        assert store.step(60) == [IDLE, RELEASED]


def test_a_value_that_the_device_refuses_does_not_prolong_the_last():
    with battery() as store:
        store.tell(0, 30)
        refusals = [3]
        store.memory.refuses = lambda *_: refusals.pop() if refusals else None
        store.tell(50, 40)
        assert (store.memory.holding[10], store.step(59)) == (30, [])
        assert "refuses to write holding register 10: illegal value" in store.actuator.problem
        assert store.step(60) == [IDLE, RELEASED]


def test_a_device_that_takes_only_half_a_command_is_released():
    with battery() as store:
        store.step(0)
        store.memory.refuses = lambda _function, address, _count: 2 if address == 10 else None
        assert store.tell(1, 30) == [ENABLED, RELEASED]
        assert "NOT released" in store.actuator.problem
        assert store.step(6) == []  # the part that worked is not written again
        store.memory.refuses = lambda *_: None
        assert (store.step(11), store.actuator.is_released) == ([IDLE], True)


def test_a_lapse_during_an_outage_is_made_good_afterwards():
    with battery() as store:
        store.tell(0, 30)
        store.memory.refuses = lambda *_: 11
        with pytest.raises(DeviceUnreachable):
            store.step(60)
        store.memory.refuses = lambda *_: None
        assert store.step(300) == [IDLE, RELEASED]


def test_a_setpoint_that_lapsed_unwritten_has_still_replaced_the_one_before():
    with battery() as store:
        store.tell(0, 30)
        store.memory.refuses = lambda *_: 11
        with pytest.raises(DeviceUnreachable):
            store.tell(1, 10, valid_s=5)
        store.memory.refuses = lambda *_: None
        assert store.step(6) == [IDLE, RELEASED]


def test_a_device_whose_timer_has_run_out_is_enabled_again():
    with battery(valid_for={"register": 2}) as store:
        store.tell(0, 30)
        assert store.tell(61, 30) == [ENABLED, (2, (60,)), (10, (30,))]


def test_rounding_never_passes_a_rating():
    with battery(power=KW | {"scale": 30}) as store:
        assert store.tell(0, 80)[-1] == (10, (2,))
        assert store.tell(1, 50)[-1:] == []


def test_only_its_release_stops_a_generator_and_not_before_it_can_have_heard_a_setpoint():
    setpoint = {"power": KW, "running": {"register": 4, "table": "coil"}}
    with stepped("diesel", {"setpoint": setpoint}, Memory({10: 0})) as diesel:
        assert diesel.tell(0, 40, running=True) == [(10, (40,)), (4, (1,))]
        assert diesel.step(60) == []
    setpoint["release"] = [{"register": 4, "table": "coil", "value": False}]
    with stepped("diesel", {"setpoint": setpoint}, Memory({10: 0}), release_at=20) as diesel:
        assert (diesel.step(19), diesel.step(20)) == ([], [(4, (0,))])


def test_a_load_neither_shifts_nor_sheds_after_a_lapse():
    with stepped("works", {"setpoint": {"shift": KW, "shed": KW | {"register": 11}}}, Memory({10: 0, 11: 0})) as works:
        assert works.tell(0, 60, shift_kw=5, shed_kw=2) == [(10, (5,)), (11, (2,))]
        assert works.step(60) == [IDLE, (11, (0,))]


@pytest.mark.parametrize(("max_kw", "watts"), [(40, 40_000), (None, 65_535)])
def test_a_cap_that_does_not_bind_is_written_as_the_rating_or_all_that_fits(max_kw, watts):
    device = {"asset": {"max_kw": max_kw}, "setpoint": {"power": POWER | {"type": "uint16"}}}
    with stepped("pv", device, Memory({10: 0})) as pv:
        assert pv.tell(0, 1000) == [(10, (watts,))]
