"""Where a Modbus device is, and what its registers hold."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import Duration, Number, Positive, Spec
from gridhelm.models.settings.mqtt import HOST

Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32"]
Words = tuple[int, ...]
"""The contents of consecutive registers, or of bits."""
Interval = Annotated[Duration, Field(ge=1)]

ADDRESSES = 65536
BIT_TABLES = ("coil", "discrete")
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_RANGES = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    "float32": (-1e15, 1e15),
}
_TCP_KEYS, _SERIAL_KEYS = ("port",), ("baud", "parity", "stop_bits")


class ModbusSettings(Spec):
    host: Annotated[str, Field(min_length=1, max_length=253)] | None = None
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    serial: Path | None = None
    """The serial port of an RTU device, such as /dev/ttyUSB0."""
    baud: Annotated[int, Field(ge=300, le=1_000_000)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    """The device's unit identifier, or its address on a serial line."""
    every: Interval = 1
    """How often the device is read."""
    timeout: Annotated[Interval, Field(le=10)] = 2
    """How long it may take to answer."""
    sunspec: bool = False
    """Find the registers from the device's SunSpec models."""
    invert: bool = False
    """The power that SunSpec reports has the opposite of gridhelm's sign, as a meter's may."""

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str | None) -> str | None:
        if host and not HOST.fullmatch(host):
            raise ValueError("give the device's name or address alone; 'port' is a key of its own")
        return host

    @model_validator(mode="after")
    def _check_transport(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give either 'host', for Modbus TCP, or 'serial', for RTU")
        for key in _TCP_KEYS if self.serial else _SERIAL_KEYS:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise SpecError((key,), f"this key goes with '{'host' if self.serial else 'serial'}'")
        if self.serial and not 1 <= self.unit <= 247:
            raise SpecError(("unit",), "on a serial line a device has an address from 1 to 247; 0 would reach them all")
        if self.invert and not self.sunspec:
            raise SpecError(("invert",), "this is for SunSpec's power. Put 'invert' on the register that needs it")
        return self

    @property
    def place(self) -> str:
        return str(self.serial) if self.serial else f"{self.host}:{self.port}"


class Register(Spec):
    """One number in a device: a register, a pair of them, or a bit."""

    address: Annotated[int, Field(alias="register")]
    """The address on the wire, from 0."""
    table: Table = "holding"
    type: RegisterType = "uint16"
    word_order: Literal["big", "little"] = "big"
    """With `big`, the first of two registers holds the high word."""

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if not 0 <= self.address <= ADDRESSES - self.size:
            mend = "For a number such as 400101 in a maker's list, write 100"
            raise SpecError(("register",), f"an address on the wire is from 0 to {ADDRESSES - self.size}. {mend}")
        if self.table in BIT_TABLES and self.type != "uint16":
            raise SpecError(("type",), f"the {self.table} table holds single bits. Remove 'type'")
        return self

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def raw_range(self) -> tuple[float, float]:
        return (0, 1) if self.table in BIT_TABLES else _RANGES[self.type]

    def unpack(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        number: float = struct.unpack(_FORMATS[self.type], struct.pack(f">{self.size}H", *ordered))[0]
        return number

    def pack(self, number: float) -> Words:
        """Rounded to what the type holds. ValueError if it does not fit."""
        lowest, highest = self.raw_range
        raw = number + 0.0 if self.type == "float32" else round(number)
        if not lowest <= raw <= highest:
            holds = "a bit" if self.table in BIT_TABLES else self.type
            raise ValueError(f"{raw:.10g} does not fit register {self.address}: {holds} holds {lowest} to {highest}")
        words = struct.unpack(f">{self.size}H", struct.pack(_FORMATS[self.type], raw))
        return words if self.word_order == "big" else words[::-1]

    def check_holds(self, key: str, number: float) -> None:
        try:
            self.pack(number)
        except ValueError as error:
            raise SpecError((key,), f"{error}. Is the 'type' right?") from None
        if self.type != "float32" and number != round(number):
            raise SpecError((key,), f"{self.type} holds whole numbers only")


class ValueRegister(Register):
    valid: tuple[Number, Number] | None = None
    """The lowest and the highest raw number that is a measurement. Absent: all but the type's extremes."""

    @model_validator(mode="after")
    def _check_valid(self) -> Self:
        if self.valid and self.valid[0] > self.valid[1]:
            raise SpecError(("valid",), "write the lowest number first")
        return self

    def measured(self, words: Sequence[int]) -> float | None:
        """The raw number, unless it is one with which devices say that they have none."""
        lowest, highest = self.raw_range
        if self.table not in BIT_TABLES:
            lowest, highest = lowest and lowest + 1, highest - 1
        lowest, highest = self.valid or (lowest, highest)
        return number if lowest <= (number := self.unpack(words)) <= highest else None


class ScaledRegister(ValueRegister):
    scale: Positive = 1
    """The register times this is the value."""

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if self.table in BIT_TABLES:
            raise SpecError(("table",), "a single bit cannot hold this value. Write holding or input")
        return self


class PowerRegister(ScaledRegister):
    type: RegisterType
    unit: Literal["W", "kW", "MW"]
    invert: bool = False
    """The device's sign is the opposite of gridhelm's."""

    @property
    def kw_per_count(self) -> float:
        return self.scale * {"W": 1e-3, "kW": 1, "MW": 1e3}[self.unit] * (-1 if self.invert else 1)

    def value(self, raw: float) -> float:
        return round(raw * self.kw_per_count, 6) + 0.0


class SocRegister(ScaledRegister):
    full: Positive = 100
    """What the register, times `scale`, holds when the store is full."""

    def value(self, raw: float) -> float:
        return round(100 * raw * self.scale / self.full, 4)


def _as_list(numbers: object) -> object:
    return numbers if isinstance(numbers, list | tuple) else [numbers]


States = Annotated[
    tuple[int, ...], Field(min_length=1), BeforeValidator(_as_list, json_schema_input_type=int | list[int])
]


class StateRegister(ValueRegister):
    """Without `on` and `off`, zero is off. With one of them, every other number means the opposite."""

    on: States | None = None
    off: States | None = None
    bit: Annotated[int, Field(ge=0, le=31)] | None = None
    """Only this bit counts; 0 is the lowest."""

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if set(self.on or ()) & set(self.off or ()):
            raise SpecError(("off",), "'on' and 'off' must differ")
        if self.bit is not None and (self.type == "float32" or self.bit >= 16 * self.size):
            raise SpecError(("bit",), f"{self.type} has no such bit")
        return self

    def value(self, raw: float) -> bool | None:
        state = raw if self.bit is None else int(raw) >> self.bit & 1
        if self.on and self.off and state not in self.on + self.off:
            return None
        return state in self.on if self.on else state not in (self.off or (0,))


class SwitchRegister(Register):
    on: int = 1
    off: int = 0

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if self.on == self.off:
            raise SpecError(("off",), "'on' and 'off' must differ")
        self.check_holds("on", self.on)
        self.check_holds("off", self.off)
        return self


def _flag_as_number(value: object) -> object:
    return int(value) if isinstance(value, bool) else value


Constant = Annotated[float, BeforeValidator(_flag_as_number, json_schema_input_type=float | bool)]


class ConstantRegister(Register):
    value: Constant

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        self.check_holds("value", self.value)
        return self


class HeartbeatRegister(Register):
    """Feeds the device's own watchdog."""

    every: Interval
    value: Constant | None = None
    """Absent: a count that rises with each write."""

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        self.check_holds("value", self.value or 0)
        return self


ReadRegister = PowerRegister | SocRegister | StateRegister
