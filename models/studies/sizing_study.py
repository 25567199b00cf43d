"""The study file of `gridhelm size`."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from gridhelm.models.assets import Converter, Generator, Renewable, Storage
from gridhelm.models.core.errors import KeyPath, SpecError, suggest
from gridhelm.models.core.spec import Day, Name, NonNegative, Percent, Positive, Spec
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import Price, Value
from gridhelm.models.site import Site
from gridhelm.models.studies.finance import ownership_factor, present_value_factor
from gridhelm.models.studies.study import Study, with_assets

MOST_DAYS = 366
_LONGEST_HISTORY_DAYS = 3660
_LONGEST_CANDIDATE_NAME = 56  # a switched unit's number is added to it

Count = Annotated[int, Field(ge=0, le=1_000_000)]
Unit = Annotated[Generator | Converter | Renewable | Storage, Field(discriminator="type")]


class Costs(Spec):
    """Of one unit."""

    investment: NonNegative = 0
    fixed_cost_per_year: NonNegative = 0
    salvage_pct: Percent = 0
    """Of the investment, earned at the end of the unit's life."""
    disposal_pct: Percent = 0
    """Of the investment, paid then."""

    def present_value(self, rate: float, years: int, life_years: float) -> float:
        owning = ownership_factor(rate, years, life_years, self.salvage_pct / 100, self.disposal_pct / 100)
        return self.investment * owning + self.fixed_cost_per_year * present_value_factor(rate, years)


class Candidate(Costs):
    unit: Unit
    """One unit, written as an asset of the site file."""
    max_units: Count
    min_units: Count = 0
    investment: NonNegative
    life_years: Annotated[Positive, Field(ge=0.5, le=200)]
    external: Costs = Costs()
    """What others bear: the environment and society."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if self.min_units > self.max_units:
            raise SpecError(("min_units",), f"min_units must not exceed max_units, which is {self.max_units}")
        if self.unit.device:
            raise SpecError(
                ("unit", "device"), "a candidate has no device yet. Add it to the site file once it is built"
            )
        return self


class GivenDay(Spec):
    day: Day
    weight: Positive
    """Its share of the year, relative to the other days'."""


class ClusteredDays(Spec):
    first_day: Day
    last_day: Day
    count: Annotated[int, Field(ge=1, le=MOST_DAYS)] = 8

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if not self.count <= (self.last_day - self.first_day).days + 1 <= _LONGEST_HISTORY_DAYS:
            span = f"between {self.count} days, which is 'count', and ten years"
            raise SpecError(("last_day",), f"the span from first_day, {self.first_day}, must be {span}")
        return self


DayChoice = Annotated[
    Annotated[ClusteredDays, Tag("<clustered>")]
    | Annotated[Annotated[tuple[GivenDay, ...], Field(min_length=1, max_length=MOST_DAYS)], Tag("<given>")],
    Discriminator(lambda value: "<clustered>" if isinstance(value, Mapping | ClusteredDays) else "<given>"),
]


class SizingStudy(Study):
    years: Annotated[int, Field(ge=1, le=100)]
    discount_rate_pct: Annotated[Percent, Field(le=50)]
    """Real: the nominal rate less inflation."""
    days: DayChoice
    """A list of weighted days, or a span from which to choose them."""
    candidates: Annotated[dict[Name, Candidate], Field(min_length=1, max_length=50)]
    external_prices: dict[Name, Price] = {}
    """What others bear for each kWh that an asset or a candidate gives, besides the site's price of CO₂."""

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        days = [] if isinstance(self.days, ClusteredDays) else [given.day for given in self.days]
        for index, day in enumerate(days):
            if day in days[:index]:
                raise SpecError(("days", index, "day"), "this day is listed twice. List it once, with both weights")
        return self

    @property
    def span(self) -> tuple[date, date]:
        """The first and the last day whose series are needed."""
        if isinstance(self.days, ClusteredDays):
            return self.days.first_day, self.days.last_day
        return min(given.day for given in self.days), max(given.day for given in self.days)

    def own_values(self) -> Iterator[tuple[KeyPath, Value, Quantity]]:
        yield from super().own_values()
        yield from ((("external_prices", name), price, Quantity.PRICE) for name, price in self.external_prices.items())

    def extend(self, site: Site) -> Site:
        for name in self.candidates:
            self._check_name(site, name)
        try:
            extended = with_assets(site, {name: candidate.unit for name, candidate in self.candidates.items()})
        except SpecError as error:
            raise SpecError(("candidates", *error.path[1:2], "unit", *error.path[2:]), str(error)) from None
        sources = [name for name, asset in extended.assets.items() if asset.supplied_buses or name in extended.stores]
        for name in self.external_prices:
            if name not in sources:
                known = suggest(name, sources)
                raise SpecError(("external_prices", name), f"no asset or candidate '{name}' gives energy. {known}")
        return extended

    def _check_name(self, site: Site, name: str) -> None:
        path = ("candidates", name)
        if name in site.assets:
            raise SpecError(path, f"the site already has an asset '{name}'. Give the candidate another name")
        if not self.candidates[name].unit.is_switched:
            return
        numbered = f"its units become the assets {name}_1, {name}_2 and so on"
        if len(name) > _LONGEST_CANDIDATE_NAME:
            raise SpecError(path, f"{numbered}. Shorten the name to {_LONGEST_CANDIDATE_NAME} characters")
        for other in (*site.assets, *self.candidates):
            if re.fullmatch(rf"{name}_\d+", other):
                raise SpecError(path, f"{numbered}, and '{other}' is taken. Give the candidate another name")
