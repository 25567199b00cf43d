"""How an asset's setpoints and telemetry map to a device's own topics."""

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import Positive, Spec

Scalar = bool | int | float | str

_SWITCHED = {"generator", "converter", "job"}
_CONTROLLED = _SWITCHED | {"storage", "renewable", "load"}
_ONLY_FOR = {
    ("setpoint", "power"): _CONTROLLED,
    ("setpoint", "valid_for"): _CONTROLLED,
    ("setpoint", "running"): _SWITCHED,
    ("setpoint", "shift"): {"load"},
    ("setpoint", "shed"): {"load"},
    ("telemetry", "soc"): {"storage"},
    ("telemetry", "max_charge_power"): {"storage"},
    ("telemetry", "max_discharge_power"): {"storage"},
    ("telemetry", "running"): _SWITCHED,
    ("telemetry", "available_power"): {"renewable"},
}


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


class _Channels(Spec):
    def channels(self) -> Iterator[tuple[str, Channel]]:
        return ((key, channel) for key, channel in self if isinstance(channel, Channel))


class SetpointMapping(_Channels):
    """Values that name the same topic are sent in one JSON object."""

    power: PowerChannel | None = None
    running: SwitchChannel | None = None
    shift: PowerChannel | None = None
    shed: PowerChannel | None = None
    valid_for: Channel | None = None
    """The seconds until the setpoint lapses, for a device with a timer of its own."""
    constants: dict[FieldPath, Scalar] = Field(default_factory=dict)
    """Fields added to each JSON payload."""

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
    power: PowerChannel | None = None
    soc: SocChannel | None = None
    running: SwitchChannel | None = None
    available: SwitchChannel | None = None
    available_power: PowerChannel | None = None
    """What a curtailed renewable could give."""
    max_charge_power: PowerChannel | None = None
    """What a store's own management lets it take at present."""
    max_discharge_power: PowerChannel | None = None
    """What it lets it give."""


class Poll(Spec):
    topic: Topic
    payload: str = ""


class DeviceMapping(Spec):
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

    def check_fits(self, asset_type: str) -> None:
        """Refuses a value that this type of asset does not have. Paths are relative to the asset."""
        for (side, key), types in _ONLY_FOR.items():
            if getattr(getattr(self, side), key) and asset_type not in types:
                problem = f"a {asset_type} has no such {side}: '{key}' is for {', '.join(sorted(types))}"
                raise SpecError(("device", side, key), problem)
