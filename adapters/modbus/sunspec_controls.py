"""How a SunSpec device is commanded. The 700 series is preferred to models 123 and 124."""

import math
from dataclasses import replace

from gridhelm.adapters.modbus.connection import Write
from gridhelm.adapters.modbus.driver import WATT_KW, Duty, PowerControl, power_write
from gridhelm.adapters.modbus.sunspec_points import PointName, PointTable
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.modbus import HeartbeatRegister, ScaledRegister

_DISABLED, _ENABLED = 0, 1
_PERCENT_MODE, _WATT_MODE = 0, 1
_LIMIT_BOTH_WAYS = 0b11
_HEARTBEAT = (715, "ControllerHb")


def find_control(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    """The point that takes the setpoint, and the control. It holds for the scale factors as they were last read."""
    choices = {"store": (_set_watts, _set_percent, _limit_rates), "cap": (_cap_704, _cap_123)}.get(duty.kind, ())
    for choice in choices:
        if found := choice(points, duty):
            point, control = found
            if points.raw(_HEARTBEAT) is not None:
                keys = {"register": points.register(_HEARTBEAT).address, "type": "uint32", "every": "1s"}
                control = replace(control, heartbeat=HeartbeatRegister.model_validate(keys))
            return point, control
    return None


def _set_watts(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    point = (704, "WSet")
    if (step_w := points.step(point)) is None:
        return None
    # The two modes may share no more than their model, so a device that shows only the other is taken at its word.
    if points.raw(point) is None and points.value((704, "WSetPct")) is not None:
        return None
    return point, _set_power(points, duty, point, _WATT_MODE, step_w / 1000, math.inf)


def _set_percent(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    point = (704, "WSetPct")
    step_pct, full_w = points.step(point), _most_w(points)
    if step_pct is None or full_w is None:
        return None
    return point, _set_power(points, duty, point, _PERCENT_MODE, step_pct * full_w / 1e5, full_w / 1000)


def _set_power(
    points: PointTable, duty: Duty, point: PointName, mode: int, step_kw: float, most_kw: float
) -> PowerControl:
    register, switch = points.register(point), points.register((704, "WSetEna"))
    reversion = _where_implemented(points, {(704, f"{point[1]}Rvrt"): 0, (704, "WSetEnaRvrt"): _DISABLED})
    return PowerControl(
        lambda setpoint: [power_write(register, _within(setpoint, most_kw), step_kw, duty)],
        release=(Write.of(register, 0), Write.of(switch, _DISABLED)),
        enable=(*_where_implemented(points, {(704, "WSetMod"): mode}), *reversion),
        commit=(Write.of(switch, _ENABLED),),
        timer=_timer(points, (704, "WSetRvrtTms")),
    )


def _limit_rates(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    """Model 124 has only limits. "Discharge at most 30 %" and "charge at most −30 %" together leave one power."""
    point = (124, "OutWRte")
    step_pct, full_w = points.step(point), points.value((124, "WChaMax"))
    if step_pct is None or full_w is None:
        return None
    register, mode = points.register(point), points.register((124, "StorCtl_Mod"))

    def limits(discharge: Write, charge_counts: float) -> Write:
        # InWRte follows OutWRte. Written one by one, they would contradict each other for a moment.
        return discharge._replace(words=discharge.words + register.pack(charge_counts))

    def encode(setpoint: Setpoint) -> list[Write]:
        power_kw = _within(setpoint, full_w / 1000)
        discharge = power_write(register, power_kw, step_pct * full_w / 1e5 or 1, duty)
        return [limits(discharge, -register.unpack(discharge.words))]

    full = min(100 / step_pct, register.raw_range[1])
    return point, PowerControl(
        encode,
        release=(limits(Write.of(register, 0), 0), Write.of(mode, _DISABLED), limits(Write.of(register, full), full)),
        enable=_where_implemented(points, {(124, "InOutWRte_WinTms"): 0}),
        commit=(Write.of(mode, _LIMIT_BOTH_WAYS),),
        timer=_timer(points, (124, "InOutWRte_RvrtTms")),
    )


def _cap_704(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    return _cap(points, duty, 704, "WMaxLimPctEna", "WMaxLimPctRvrtTms", zeroed="WMaxLimPctEnaRvrt")


def _cap_123(points: PointTable, duty: Duty) -> tuple[PointName, PowerControl] | None:
    return _cap(points, duty, 123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", zeroed="WMaxLimPct_WinTms")


def _cap(
    points: PointTable, duty: Duty, model: int, switch_name: str, timer_name: str, zeroed: str
) -> tuple[PointName, PowerControl] | None:
    point = (model, "WMaxLimPct")
    step_pct, full_kw = points.step(point), (_most_w(points) or 1000 * duty.highest_kw) / 1000
    if step_pct is None or math.isinf(full_kw):
        return None
    register, switch = points.register(point), points.register((model, switch_name))

    def cap(share: float) -> Write:
        return Write.of(register, min(100 * share / step_pct, register.raw_range[1] - 1))

    def encode(setpoint: Setpoint) -> list[Write]:
        is_open = setpoint.power_kw >= min(full_kw, duty.highest_kw)
        return [cap(1 if is_open else max(setpoint.power_kw, 0) / full_kw)]

    return point, PowerControl(
        encode,
        release=(cap(1), Write.of(switch, _DISABLED)),
        enable=_where_implemented(points, {(model, zeroed): 0}),
        commit=(Write.of(switch, _ENABLED),),
        timer=_timer(points, (model, timer_name)),
    )


def _most_w(points: PointTable) -> float | None:
    return points.first_positive((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))


def _within(setpoint: Setpoint, most_kw: float) -> float:
    if abs(setpoint.power_kw) > most_kw + WATT_KW:
        raise ValueError(f"{kw(setpoint.power_kw)} is beyond the {kw(most_kw)} that the device gives as its maximum")
    return setpoint.power_kw


def _timer(points: PointTable, point: PointName) -> ScaledRegister | None:
    return None if points.raw(point) is None else points.register(point)


def _where_implemented(points: PointTable, numbers: dict[PointName, int]) -> tuple[Write, ...]:
    implemented = (point for point in numbers if points.raw(point) is not None)
    return tuple(Write.of(points.register(point), numbers[point]) for point in implemented)
