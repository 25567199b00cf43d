"""The SunSpec points that the bridge uses, and the search for a device's models."""

import struct
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from gridhelm.adapters.modbus.connection import ModbusUnit, RequestRefused
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.settings.modbus import ADDRESSES, RegisterType, ScaledRegister

BASE_ADDRESSES = (40000, 50000, 0)
_MARKER = struct.unpack(">2H", b"SunS")
_END, _MOST_MODELS = 0xFFFF, 200
_HEADER = 2
_MEASURABLE: dict[RegisterType, tuple[float, float]] = {"int16": (-32767, 32767), "int32": (1 - 2**31, 2**31 - 1)}

INVERTERS = (101, 102, 103, 111, 112, 113)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)


class NotSunSpec(ServiceError):
    """The device answers, and has no SunSpec models."""


class SunSpecPoint(NamedTuple):
    offset: int
    """From the model's ID."""
    type: RegisterType = "uint16"
    scale_factor: int | None = None
    """The offset of the power of ten that the point is multiplied by."""


POINTS: dict[int, dict[str, SunSpecPoint]] = {
    **{model: {"W": SunSpecPoint(14, "int16", 15), "St": SunSpecPoint(38)} for model in INVERTERS[:3]},
    **{model: {"W": SunSpecPoint(22, "float32"), "St": SunSpecPoint(48)} for model in INVERTERS[3:]},
    120: {"WRtg": SunSpecPoint(3, "uint16", 4)},
    121: {"WMax": SunSpecPoint(2, "uint16", 22)},
    123: {
        "WMaxLimPct": SunSpecPoint(5, "uint16", 23),
        "WMaxLimPct_WinTms": SunSpecPoint(6),
        "WMaxLimPct_RvrtTms": SunSpecPoint(7),
        "WMaxLim_Ena": SunSpecPoint(9),
    },
    124: {
        "WChaMax": SunSpecPoint(2, "uint16", 18),
        "StorCtl_Mod": SunSpecPoint(5),
        "ChaState": SunSpecPoint(8, "uint16", 22),
        "OutWRte": SunSpecPoint(12, "int16", 25),
        "InWRte": SunSpecPoint(13, "int16", 25),
        "InOutWRte_WinTms": SunSpecPoint(14),
        "InOutWRte_RvrtTms": SunSpecPoint(15),
        "ChaGriSet": SunSpecPoint(17),
    },
    **{model: {"W": SunSpecPoint(18, "int16", 22)} for model in METERS[:4]},
    **{model: {"W": SunSpecPoint(28, "float32")} for model in METERS[4:]},
    701: {"InvSt": SunSpecPoint(4), "W": SunSpecPoint(10, "int16", 116)},
    702: {
        "WMaxRtg": SunSpecPoint(2, "uint16", 45),
        "WChaRteMaxRtg": SunSpecPoint(10, "uint16", 45),
        "WDisChaRteMaxRtg": SunSpecPoint(11, "uint16", 45),
        "WMax": SunSpecPoint(26, "uint16", 45),
        "WChaRteMax": SunSpecPoint(34, "uint16", 45),
        "WDisChaRteMax": SunSpecPoint(35, "uint16", 45),
    },
    704: {
        "WMaxLimPctEna": SunSpecPoint(14),
        "WMaxLimPct": SunSpecPoint(15, "uint16", 54),
        "WMaxLimPctEnaRvrt": SunSpecPoint(17),
        "WMaxLimPctRvrtTms": SunSpecPoint(18, "uint32"),
        "WSetEna": SunSpecPoint(22),
        "WSetMod": SunSpecPoint(23),
        "WSet": SunSpecPoint(24, "int32", 55),
        "WSetRvrt": SunSpecPoint(26, "int32", 55),
        "WSetPct": SunSpecPoint(28, "int16", 56),
        "WSetPctRvrt": SunSpecPoint(29, "int16", 56),
        "WSetEnaRvrt": SunSpecPoint(30),
        "WSetRvrtTms": SunSpecPoint(31, "uint32"),
    },
    713: {"SoC": SunSpecPoint(4, "uint16", 8), "Sta": SunSpecPoint(6)},
    715: {"ControllerHb": SunSpecPoint(5, "uint32")},
    802: {"SoC": SunSpecPoint(11, "uint16", 56), "State": SunSpecPoint(22), "W": SunSpecPoint(47, "int16", 63)},
}
FAULT_STATES = {
    **{(model, "St"): 7 for model in INVERTERS},
    (701, "InvSt"): 6,
    (713, "Sta"): 2,
    (802, "State"): 99,
}


class SunSpecModel(NamedTuple):
    id: int
    address: int
    length: int

    def register(self, offset: int, kind: RegisterType = "uint16") -> ScaledRegister | None:
        """None beyond the model's end: an older edition may be shorter."""
        keys = {"register": self.address + offset, "type": kind, "valid": _MEASURABLE.get(kind)}
        size = 2 if kind.endswith("32") else 1
        return ScaledRegister.model_validate(keys) if offset + size <= _HEADER + self.length else None


def find_models(unit: ModbusUnit, bases: deque[int]) -> list[SunSpecModel]:
    """Silence ends the search, to cost only one timeout. `bases` is turned so that the next one goes on from there."""
    address, models = _find_marker(unit, bases) + len(_MARKER), []
    for _ in range(_MOST_MODELS):
        try:
            model_id, length = unit.read("holding", address, _HEADER)
        except RequestRefused:  # not every device has the end marker, or a length after it
            break
        if model_id in (0, _END) or address + 2 * _HEADER + length > ADDRESSES:
            break
        models.append(SunSpecModel(model_id, address, length))
        address += _HEADER + length
    return models


def read_name(unit: ModbusUnit, common: SunSpecModel) -> str:
    """The maker and the model, from model 1."""
    text = struct.pack(">32H", *unit.read("holding", common.address + _HEADER, 32))
    return " ".join(part.partition(b"\0")[0].decode(errors="replace").strip() for part in (text[:32], text[32:]))


def _find_marker(unit: ModbusUnit, bases: deque[int]) -> int:
    for _ in range(len(bases)):
        base = bases[0]
        bases.rotate(-1)
        with suppress(RequestRefused):
            if unit.read("holding", base, len(_MARKER)) == _MARKER:
                bases.rotate(1)
                return base
    raise NotSunSpec("has no SunSpec marker at register 40000, 50000 or 0. Is SunSpec switched on, and 'unit' right?")
