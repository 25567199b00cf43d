"""How an asset's setpoints and telemetry map to a device's own topics, or to its Modbus registers."""

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.spec import Positive, Spec
from gridhelm.models.settings.modbus import (
    ConstantRegister,
    HeartbeatRegister,
    Interval,
    ModbusSettings,
    PowerRegister,
    ReadRegister,
    Register,
    ScaledRegister,
    SocRegister,
    StateRegister,
    SwitchRegister,
)

Scalar = bool | int | float | str

_SETPOINT_KEYS = {
    **dict.fromkeys(("power", "valid_for", "enable", "release", "heartbeat"), "power_kw"),
    "running": "running",
    "shift": "shift_kw",
    "shed": "shed_kw",
}
READING_KEYS = {
    "power": "power_kw",
    "soc": "soc_pct",
    "running": "running",
    "available": "available",
    "available_power": "available_kw",
    "max_charge_power": "max_charge_kw",
    "max_discharge_power": "max_discharge_kw",
}
"""The field of a reading that each key of a telemetry mapping gives."""


def _check_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1000 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("a device's topic is written out in full, on one line and without the wildcards '+' and '#'")
    return topic


def _check_field(field: str) -> str:
    if not all(field.split(".")):
        raise ValueError("a field is a JSON key, or keys joined by dots such as 'battery.soc'")
    return field


Topic = Annotated[str, AfterValidator(_check_topic)]
FieldPath = Annotated[str, Field(max_length=200), AfterValidator(_check_field)]


class Channel(Spec):
    """Where one value travels."""

    topic: Topic
    field: FieldPath | None = None
    """Its place in a JSON payload, such as `battery.soc`. Absent: the payload is the bare value."""


class PowerChannel(Channel):
    unit: Literal["W", "kW", "MW"]
    invert: bool = False
    """The device's sign is the opposite of gridhelm's."""

    @property
    def units_per_kw(self) -> float:
        return {"W": 1e3, "kW": 1, "MW": 1e-3}[self.unit] * (-1 if self.invert else 1)


class SocChannel(Channel):
    full: Positive = 100
    """What the device reports when it is full: 100, 1, 1000, or its capacity."""


class SwitchChannel(Channel):
    on: Scalar = True
    off: Scalar = False

    @model_validator(mode="after")
    def _check_words(self) -> Self:
        if str(self.on).casefold() == str(self.off).casefold():
            raise SpecError(("off",), "'on' and 'off' must differ")
        return self


class TimerChannel(Channel):
    on_only: bool = False
    """Left out when the device is told to be off, for a timer that toggles it."""


def _transport(value: object) -> str:
    is_register = "register" in value if isinstance(value, dict) else isinstance(value, Register)
    return "<register>" if is_register else "<topic>"


_BY_TRANSPORT, _TOPIC, _REGISTER = Discriminator(_transport), Tag("<topic>"), Tag("<register>")
Power = Annotated[Annotated[PowerChannel, _TOPIC] | Annotated[PowerRegister, _REGISTER], _BY_TRANSPORT]
Soc = Annotated[Annotated[SocChannel, _TOPIC] | Annotated[SocRegister, _REGISTER], _BY_TRANSPORT]
State = Annotated[Annotated[SwitchChannel, _TOPIC] | Annotated[StateRegister, _REGISTER], _BY_TRANSPORT]
Switch = Annotated[Annotated[SwitchChannel, _TOPIC] | Annotated[SwitchRegister, _REGISTER], _BY_TRANSPORT]
Timer = Annotated[Annotated[TimerChannel, _TOPIC] | Annotated[ScaledRegister, _REGISTER], _BY_TRANSPORT]


class _Channels(Spec):
    def channels(self) -> Iterator[tuple[str, Channel]]:
        """The values that travel on topics."""
        return ((key, channel) for key, channel in self if isinstance(channel, Channel))


class SetpointMapping(_Channels):
    """Values that name the same topic are sent in one JSON object."""

    power: Power | None = None
    running: Switch | None = None
    shift: Power | None = None
    shed: Power | None = None
    valid_for: Timer | None = None
    """The seconds until the setpoint lapses, for a device with a timer of its own."""
    constants: dict[FieldPath, Scalar] = Field(default_factory=dict)
    """Fields added to each JSON payload."""
    enable: tuple[ConstantRegister, ...] = ()
    """Written before the first setpoint, to put the device under remote control."""
    release: tuple[ConstantRegister, ...] = ()
    """Written when a setpoint lapses, and when the bridge starts or stops."""
    heartbeat: HeartbeatRegister | None = None
    rewrite_every: Interval | None = None
    """For a device that drops a setpoint unless it is written again. Absent: only changes are written."""

    def value_registers(self) -> dict[str, PowerRegister | SwitchRegister]:
        """Those that hold the setpoint itself."""
        return {key: value for key, value in self if isinstance(value, PowerRegister | SwitchRegister)}

    def registers(self) -> Iterator[tuple[KeyPath, Register]]:
        """All that may be written."""
        for key, value in self:
            if isinstance(value, Register):
                yield (key,), value
            elif isinstance(value, tuple):
                yield from (((key, place), register) for place, register in enumerate(value))

    @model_validator(mode="after")
    def _check_registers(self) -> Self:
        for path, register in self.registers():
            if register.table in ("input", "discrete"):
                raise SpecError((*path, "table"), "this table can only be read. Write holding or coil")
            if getattr(register, "valid", None):
                raise SpecError((*path, "valid"), "this key is for telemetry")
        for key in ("enable", "release", "heartbeat", "rewrite_every"):
            if getattr(self, key) and not self.value_registers():
                raise SpecError((key,), "this goes with a 'power', 'running', 'shift' or 'shed' that names a register")
        if isinstance(self.valid_for, Register) and not self.value_registers():
            raise SpecError(("valid_for",), "a timer in a register goes with a setpoint in a register")
        values = [(str(path[0]), register) for path, register in self.registers() if len(path) == 1]
        for (key, one), (other_key, other) in combinations(values, 2):
            if one.table == other.table and -one.size < one.address - other.address < other.size:
                raise SpecError((other_key, "register"), f"'{key}' is written there too. 32 bits take two registers")
        return self

    @model_validator(mode="after")
    def _check_timer(self) -> Self:
        if isinstance(self.valid_for, TimerChannel) and self.valid_for.on_only and self.running is None:
            raise SpecError(("valid_for", "on_only"), "this needs 'running' to be mapped")
        return self

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        for (key, one), (other_key, other) in combinations(self.channels(), 2):
            if one.topic == other.topic and _collide(one.field, other.field):
                raise SpecError((other_key,), f"'{key}' is sent on the same topic, so each needs a 'field' of its own")
        fields = [channel.field for _, channel in self.channels() if channel.field]
        if self.constants and not fields:
            raise SpecError(("constants",), "constants go into JSON payloads, and no value here has a 'field'")
        for constant in self.constants:
            if any(_collide(constant, field) for field in fields):
                raise SpecError(("constants", constant), "another value is sent in this field")
            fields.append(constant)
        return self


def _collide(one: str | None, other: str | None) -> bool:
    return one is None or other is None or f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")


class TelemetryMapping(_Channels):
    power: Power | None = None
    soc: Soc | None = None
    running: State | None = None
    available: State | None = None
    available_power: Power | None = None
    """What a curtailed renewable could give."""
    max_charge_power: Power | None = None
    """What a store's own management lets it take at present."""
    max_discharge_power: Power | None = None
    """What it lets it give."""

    def registers(self) -> dict[str, ReadRegister]:
        return {key: value for key, value in self if isinstance(value, ReadRegister)}


class Poll(Spec):
    topic: Topic
    payload: str = ""


class DeviceMapping(Spec):
    modbus: ModbusSettings | None = None
    """Where `gridhelm bridge` finds the registers."""
    setpoint: SetpointMapping = SetpointMapping()
    telemetry: TelemetryMapping = TelemetryMapping()
    poll: tuple[Poll, ...] = ()
    """Sent every `mqtt.repeat`, also while paused, to a device that reports only when it is asked."""

    @model_validator(mode="after")
    def _check_echo(self) -> Self:
        sent = {channel.topic for _, channel in self.setpoint.channels()}
        for key, channel in self.telemetry.channels():
            if channel.topic in sent:
                problem = "a setpoint is sent on this topic, and would be read back as if it had been measured"
                raise SpecError(("telemetry", key, "topic"), f"{problem}. Name the topic that the device reports on")
        return self

    @model_validator(mode="after")
    def _check_modbus(self) -> Self:
        has_registers = bool(self.telemetry.registers() or self.setpoint.value_registers())
        if has_registers and not self.modbus:
            raise ValueError("registers need a 'modbus' section that says where the device is, such as {host: ...}")
        if self.modbus and not (has_registers or self.modbus.sunspec):
            raise SpecError(("modbus",), "no value names a 'register'. Map some, or add 'sunspec: true'")
        return self

    def needs(self) -> Iterator[tuple[str, str, str]]:
        """The side and key of each mapped value, and the field of a setpoint or a reading that it stands for."""
        for side, fields in (("setpoint", _SETPOINT_KEYS), ("telemetry", READING_KEYS)):
            yield from ((side, key, field) for key, field in fields.items() if getattr(getattr(self, side), key))
