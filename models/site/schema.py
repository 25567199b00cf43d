"""A site: buses, the assets on them, and the series that drive them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gridhelm.models.assets import AnyAsset, AssetGroup
from gridhelm.models.core.errors import KeyPath, SpecError, suggest
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import Currency, Name, Spec, ZoneName
from gridhelm.models.core.units import EXAMPLE_UNITS, Quantity
from gridhelm.models.core.values import SeriesRef, check_table, observing, varying_keys
from gridhelm.models.settings.control import Control, Schedule
from gridhelm.models.settings.daemon import DaemonSettings
from gridhelm.models.settings.influx import InfluxSettings
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.settings.resilience import Resilience
from gridhelm.models.settings.series import SeriesSpec, check_inputs
from gridhelm.models.settings.simulation import Simulation
from gridhelm.models.site.carriers import electric_carriers


class Bus(Spec):
    carrier: Name
    vent: bool = False
    """A surplus may be released, free."""


def _expand_carrier(bus: object) -> object:
    return {"carrier": bus} if isinstance(bus, str) else bus


class Site(Spec, AssetGroup):
    version: Literal[1]
    name: Name
    timezone: ZoneName
    currency: Currency
    """An ISO 4217 code, such as EUR."""
    holidays: Holidays | None = None
    schedule: Schedule = Schedule()
    control: Control = Control()
    resilience: Resilience = Resilience()
    daemon: DaemonSettings = DaemonSettings()
    influx: InfluxSettings | None = None
    mqtt: MqttSettings = MqttSettings()
    simulation: Simulation = Simulation()
    series: Annotated[dict[Name, SeriesSpec], Field(max_length=1000)] = {}
    buses: Annotated[
        dict[Name, Annotated[Bus, BeforeValidator(_expand_carrier, json_schema_input_type=str | Bus)]],
        Field(min_length=1, max_length=1000),
    ]
    assets: Annotated[dict[Name, AnyAsset], Field(min_length=1, max_length=2000)]

    @field_validator("resilience", "assets")
    @classmethod
    def _observe_holidays(cls, section: object, info: ValidationInfo) -> object:
        return observing(section, info.data.get("holidays"))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Without what was cached, which the update may outdate."""
        copy = super().model_copy(update=update, deep=deep)
        for key in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[key]
        return copy

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def facts(self) -> SiteFacts:
        intake_kw = max(asset.intake_limit_kw for asset in self.assets.values())
        return SiteFacts(self.zone, self.schedule.step, self.mqtt.valid_for, self.daemon.stale_after, intake_kw)

    @cached_property
    def electric_carriers(self) -> tuple[str, ...]:
        """One, unless the site file leaves it open. What it asks of electricity then holds for them all."""
        if self.resilience.carrier:
            return (self.resilience.carrier,)
        return electric_carriers({name: bus.carrier for name, bus in self.buses.items()}, self)

    @cached_property
    def electric_buses(self) -> tuple[str, ...]:
        return tuple(name for name, bus in self.buses.items() if bus.carrier in self.electric_carriers)

    @cached_property
    def electric(self) -> AssetGroup:
        return self.on(self.electric_buses)

    @cached_property
    def used_series(self) -> tuple[str, ...]:
        """The series that some key refers to, in the file's order."""
        used = {value.series for _, value, _ in varying_keys(self) if isinstance(value, SeriesRef)}
        return tuple(name for name in self.series if name in used)

    @cached_property
    def foreseen_series(self) -> tuple[str, ...]:
        """The used series that a plan needs: all but the records of outages, which only a backtest plays."""
        keys = (value for path, value, _ in varying_keys(self) if path[-2:] != ("outage", "actual"))
        used = {value.series for value in keys if isinstance(value, SeriesRef)}
        return tuple(name for name in self.series if name in used)

    @cached_property
    def weather_series(self) -> tuple[str, ...]:
        """The series that the forecaster takes as inputs, and no key refers to."""
        named = {other for name in self.used_series for other in self.series[name].weather}
        return tuple(name for name in self.series if name in named and name not in self.used_series)

    @cached_property
    def needed_series(self) -> frozenset[str]:
        """The used series, and all that goes into them."""
        needed = list(self.used_series)
        for name in needed:  # it grows
            needed += {other for _, other, _ in self.series[name].inputs}.difference(needed)
        return frozenset(needed)

    def networks(self, without: frozenset[str] = frozenset()) -> list[frozenset[str]]:
        """The sets of buses that lines join, leaving out the lines named in `without`."""
        network_of = {bus: frozenset([bus]) for bus in self.buses}
        for name, line in self.lines.items():
            if name not in without:
                joined = network_of[line.from_bus] | network_of[line.to_bus]
                network_of.update(dict.fromkeys(joined, joined))
        return list(dict.fromkeys(network_of.values()))

    def network_of(self, bus: str, without: frozenset[str] = frozenset()) -> frozenset[str]:
        return next(buses for buses in (self.networks(without) if without else self._networks) if bus in buses)

    @cached_property
    def _networks(self) -> list[frozenset[str]]:
        return self.networks()

    @cached_property
    def planning_json(self) -> str:
        """All of the site file that bears on a plan."""
        return self.model_dump_json(include={"assets", "buses", "schedule", "control", "resilience"})

    @cached_property
    def line_sides(self) -> dict[str, tuple[frozenset[str], frozenset[str]]]:
        """For each line that is the only way between them: the buses at its `from` end, and those at its `to` end."""
        sides = {}
        for name, line in self.lines.items():
            parts = self.networks(frozenset([name]))
            near, far = (next(buses for buses in parts if bus in buses) for bus in (line.from_bus, line.to_bus))
            if near != far:
                sides[name] = near, far
        return sides

    @model_validator(mode="after")
    def _check_buses(self) -> Self:
        for name, asset in self.assets.items():
            for key, bus in asset.connections().items():
                if bus not in self.buses:
                    raise SpecError(("assets", name, *key), f"there is no bus '{bus}'. {suggest(bus, self.buses)}")
        for name, line in self.lines.items():
            sent, received = self.buses[line.from_bus].carrier, self.buses[line.to_bus].carrier
            if sent != received:
                raise SpecError(("assets", name, "to"), f"a line cannot turn {sent} into {received}: use a converter")
        return self

    @model_validator(mode="after")
    def _check_simulation(self) -> Self:
        for name in self.simulation.assets:
            if name not in self.assets:
                problem = f"there is no asset '{name}'. {suggest(name, self.assets)}"
                raise SpecError(("simulation", "assets", name), problem)
        return self

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        carriers, given = sorted({bus.carrier for bus in self.buses.values()}), self.resilience.carrier
        if given and given not in carriers:
            raise SpecError(("resilience", "carrier"), f"no bus carries '{given}'. {suggest(given, carriers)}")
        return self

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        check_inputs(self.series)
        for name, series in self.series.items():
            if series.conversion.currency not in (None, self.currency):
                raise SpecError(
                    ("series", name, "unit"),
                    f"the series is in {series.conversion.currency} but the site's currency is {self.currency}. "
                    f"Declare it in {self.currency} and give the exchange rate as 'scale' where it is used",
                )
            if self.influx is None and (sides := series.sides_in_influx):
                raise SpecError(("series", name, sides[0]), "a measurement needs the site's 'influx' section")
        for name, grid in self.grids.items():
            if grid.meter_series:
                self._check_measured_power(("assets", name, "meter_series"), grid.meter_series)
        for path, value, quantity in varying_keys(self):
            check_table(value, quantity, path)
            if not isinstance(value, SeriesRef):
                continue
            if value.series not in self.series:
                raise SpecError(path, f"there is no series '{value.series}'. {suggest(value.series, self.series)}")
            series = self.series[value.series]
            if value.scale == 1 and (foreign := series.feed_currencies - {self.currency}):
                raise SpecError(path, f"the feed's prices are in {min(foreign)}. Give the exchange rate as 'scale'")
            if series.conversion.quantity != quantity:
                raise SpecError(
                    path,
                    f"this key needs {quantity}, but series '{value.series}' is in {series.unit}. "
                    f"Use a series in {EXAMPLE_UNITS[quantity].format(currency=self.currency)}",
                )
        return self

    def _check_measured_power(self, path: KeyPath, name: str) -> None:
        if name not in self.series:
            raise SpecError(path, f"there is no series '{name}'. {suggest(name, self.series)}")
        if self.series[name].conversion.quantity != Quantity.POWER or self.series[name].actual is None:
            raise SpecError(path, f"series '{name}' must be a power or an energy, and have an 'actual' source")
