"""What every study file has: a site, and the scenarios in which to operate it."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from gridhelm.models.assets import Asset
from gridhelm.models.core.errors import KeyPath, SpecError, suggest
from gridhelm.models.core.spec import Name, Percent, Positive, Spec
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, Value, check_table, varying_keys
from gridhelm.models.settings.control import Risk
from gridhelm.models.site import Site

MOST_SCENARIOS = 10_000


class Uncertainty(Spec):
    """How a series is drawn around its own values, which stay its mean."""

    std_pct: Percent = 0
    """The standard deviation in each step."""
    level_std_pct: Percent = 0
    """That of one factor on all of a scenario's steps, such as the level of a fuel's price."""
    distribution: Literal["normal", "beta", "weibull"] | None = None
    """Absent: beta for irradiance and renewable power, Weibull for wind speed, and otherwise normal."""


class GivenScenario(Spec):
    probability: Annotated[Positive, Field(le=1)]
    series: dict[Name, Value] = {}
    """What stands in for some of the site's series."""


ScenarioChoice = Annotated[
    Annotated[Annotated[int, Field(ge=1, le=MOST_SCENARIOS)], Tag("<count>")]
    | Annotated[Annotated[tuple[GivenScenario, ...], Field(min_length=1, max_length=MOST_SCENARIOS)], Tag("<given>")],
    Discriminator(lambda value: "<given>" if isinstance(value, list | tuple | Mapping) else "<count>"),
]


class Study(Spec):
    version: Literal[1]
    site: Path
    scenarios: ScenarioChoice = 30
    """How many to draw, or a list of them."""
    uncertainty: dict[Name, Uncertainty] = {}
    seed: Annotated[int, Field(ge=0)] = 0
    risk: Risk = Risk()

    @property
    def given_scenarios(self) -> tuple[GivenScenario, ...]:
        return () if isinstance(self.scenarios, int) else self.scenarios

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        if self.given_scenarios and self.uncertainty:
            raise SpecError(
                ("uncertainty",), "given scenarios are not drawn. Remove this, or make 'scenarios' a number"
            )
        total = sum(scenario.probability for scenario in self.given_scenarios)
        if self.given_scenarios and abs(total - 1) > 0.011:
            raise SpecError(("scenarios",), f"the probabilities must sum to 1, and these sum to {total:g}")
        return self

    @abstractmethod
    def extend(self, site: Site) -> Site:
        """The site with all that the study might add. Raises `SpecError` where the two do not fit."""

    def check_against(self, site: Site) -> None:
        """Raises `SpecError` at the study's key."""
        extended = self.extend(site)
        for path, value, quantity in self.own_values():
            _check_value(site, path, value, quantity)
        used = self._used_series(extended)
        for name in self.uncertainty:
            _check_used(site, ("uncertainty", name), name, used)
        for index, scenario in enumerate(self.given_scenarios):
            for name, value in scenario.series.items():
                path = ("scenarios", index, "series", name)
                _check_used(site, path, name, used)
                _check_value(site, path, value, site.series[name].conversion.quantity)

    def own_values(self) -> Iterator[tuple[KeyPath, Value, Quantity]]:
        return varying_keys(self)

    def values(self, extended: Site) -> Iterator[tuple[Value, Quantity]]:
        """Every key of the site and the study that may vary in time."""
        yield from ((value, quantity) for _, value, quantity in (*varying_keys(extended), *self.own_values()))
        for scenario in self.given_scenarios:
            yield from ((value, extended.series[name].conversion.quantity) for name, value in scenario.series.items())

    def series_names(self, extended: Site) -> list[str]:
        return list(dict.fromkeys(value.series for value, _ in self.values(extended) if isinstance(value, SeriesRef)))

    def _used_series(self, extended: Site) -> set[str]:
        own = (value.series for _, value, _ in self.own_values() if isinstance(value, SeriesRef))
        return {*extended.used_series, *own}


def with_assets(site: Site, assets: Mapping[str, Asset]) -> Site:
    """The site with assets added or replaced. Raises `SpecError` at the site's key."""
    sections = {key: getattr(site, key) for key in site.model_fields_set}
    try:
        return Site.model_validate(sections | {"assets": {**site.assets, **assets}})
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        raise (cause if isinstance(cause, SpecError) else SpecError((), error["msg"])) from None


def _check_known(site: Site, path: KeyPath, name: str) -> None:
    if name not in site.series:
        raise SpecError(path, f"the site has no series '{name}'. {suggest(name, site.series)}")


def _check_used(site: Site, path: KeyPath, name: str, used: set[str]) -> None:
    _check_known(site, path, name)
    if name not in used:
        raise SpecError(path, f"nothing uses series '{name}', so this would change nothing. Remove it")


def _check_value(site: Site, path: KeyPath, value: Value, quantity: Quantity) -> None:
    check_table(value, quantity, path)
    if isinstance(value, SeriesRef):
        _check_known(site, path, value.series)
        if (series := site.series[value.series]).conversion.quantity != quantity:
            raise SpecError(path, f"this key needs {quantity}, but series '{value.series}' is in {series.unit}")
