"""Guesses why a register gives no plausible value, by trying the mistakes that are usually made."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from gridhelm.adapters.modbus.connection import ModbusUnit, RequestRefused
from gridhelm.adapters.modbus.driver import decode
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.settings.modbus import ADDRESSES, PowerRegister, ReadRegister, SocRegister, Words

_TINY = 1e-6
"""A float this small, but not zero, is made of the wrong words."""
_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_SIGNED = {"uint16": "int16", "uint32": "int32"}
_FIRST_NUMBERS = {40001: "holding", 30001: "input"}
"""Makers' lists that give the table in the first digit."""


def shown(register: ReadRegister, value: float | bool | None) -> str:
    if value is None or isinstance(value, bool):
        return {None: "unknown", True: "true", False: "false"}[value]
    return kw(value) if isinstance(register, PowerRegister) else f"{figure(value, 4)} %"


def is_plausible(register: ReadRegister, words: Words | RequestRefused, most_kw: float) -> bool:
    if isinstance(words, RequestRefused) or (value := decode(register, words)) is None:
        return False
    if 0 < abs(register.unpack(words)) < _TINY:
        return False
    return 0 <= value <= 100 if isinstance(register, SocRegister) else abs(value) <= most_kw


def likely_mends(unit: ModbusUnit, register: ReadRegister, words: Words | RequestRefused, most_kw: float) -> list[str]:
    """Each change of the mapping that gives a plausible value other than zero, which would prove nothing."""

    def read(other: ReadRegister) -> Words | None:
        with suppress(ServiceError):
            return unit.read(other.table, other.address, other.size)
        return None

    def tried(changes: dict[str, Any], source: Callable[[ReadRegister], Words | None]) -> Iterator[str]:
        other = register.model_copy(update=changes)
        if 0 <= other.address <= ADDRESSES - other.size and (found := source(other)):
            value = decode(other, found)
            if any(found) and is_plausible(other, found, most_kw):
                keys = ", ".join(f"{'register' if key == 'address' else key}: {new}" for key, new in changes.items())
                yield f"with '{keys}' it would be {shown(other, value)}"

    mends = []
    # An integer that says "not implemented" is no number in any other format either.
    if not isinstance(words, RequestRefused) and (register.type == "float32" or register.measured(words) is not None):
        mends += [mend for changes in _other_formats(register) for mend in tried(changes, lambda _: words)]
        mends += [mend for changes in _other_scales(register) for mend in tried(changes, lambda _: words)][:1]
    return mends + [mend for changes in _other_places(register) for mend in tried(changes, read)]


def _other_formats(register: ReadRegister) -> Iterator[dict[str, Any]]:
    if register.size == 2:
        yield {"word_order": "little" if register.word_order == "big" else "big"}
        yield {"type": "int32" if register.type == "float32" else "float32"}
    if register.type in _SIGNED and isinstance(register, PowerRegister):
        yield {"type": _SIGNED[register.type]}


def _other_scales(register: ReadRegister) -> Iterator[dict[str, Any]]:
    for factor in (10, 100, 1000):
        if isinstance(register, SocRegister):
            yield {"full": round(register.full * factor)}
        elif isinstance(register, PowerRegister):
            yield {"scale": float(f"{register.scale / factor:.6g}")}


def _other_places(register: ReadRegister) -> Iterator[dict[str, Any]]:
    yield {"address": register.address - 1}
    yield {"address": register.address + 1}
    yield {"table": _OTHER_TABLE[register.table]}
    for first, table in _FIRST_NUMBERS.items():
        if first <= register.address < first + 10_000:
            yield {"address": register.address - first, "table": table}
