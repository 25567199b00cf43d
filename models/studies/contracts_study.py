"""The study file of `gridhelm contracts`."""

from datetime import date, time
from typing import Annotated, Self

from pydantic import Field, model_validator

from gridhelm.models.core.errors import SpecError, suggest
from gridhelm.models.core.spec import DAY, ClockTime, Day, Duration, Name, Positive
from gridhelm.models.site import Site
from gridhelm.models.studies.study import Study, with_assets
from gridhelm.models.tariffs.contract import MOST_CONTRACTS, Contract, ContractTerms

_LONGEST_SPAN_DAYS = 1830


class Offer(ContractTerms):
    grid: Name
    """The site's grid asset whose import it would settle."""
    max_kw: Positive

    def signed(self, volume_kw: float) -> Contract:
        conditions = {key: getattr(self, key) for key in self.model_fields_set & ContractTerms.model_fields.keys()}
        return Contract(volume_kw=volume_kw, **conditions)


class ContractsStudy(Study):
    first_day: Day
    last_day: Day
    seasons: Annotated[tuple[Day, ...], Field(max_length=60)] | None = None
    """The days on which a new season begins. Absent: each quarter of the calendar."""
    periods: Annotated[tuple[ClockTime, ...], Field(max_length=96)] = (time(0), time(8), time(12), time(16), time(20))
    """The local times at which a new period of the day begins. One always begins at midnight."""
    look_back: Duration = 0
    """The series are read so much earlier. With 364d, last year's weekdays stand for this year's."""
    samples: Annotated[int, Field(ge=1, le=100_000)] = 1000
    """So many paths are drawn, and reduced to `scenarios`."""
    offers: Annotated[dict[Name, Offer], Field(min_length=1, max_length=MOST_CONTRACTS)]
    """In the order of settlement, which follows the contracts that the site already holds."""

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        span = f"from {self.first_day} to {self.last_day}"
        if not 0 <= (self.last_day - self.first_day).days < _LONGEST_SPAN_DAYS:
            raise SpecError(("last_day",), f"it must lie within five years after first_day, which is {self.first_day}")
        if self.look_back % DAY:
            raise SpecError(("look_back",), "it must be a number of whole days, such as 364d")
        for index, day in enumerate(self.seasons or ()):
            if not self.first_day <= day <= self.last_day:
                raise SpecError(("seasons", index), f"a season must begin within the study, {span}")
        for name, offer in self.offers.items():
            if (offer.first_day or date.min) > self.last_day or (offer.last_day or date.max) < self.first_day:
                raise SpecError(("offers", name), f"its term lies outside the study, which runs {span}")
        return self

    @property
    def season_starts(self) -> list[date]:
        years = range(self.first_day.year, self.last_day.year + 1)
        quarters = (date(year, month, 1) for year in years for month in (1, 4, 7, 10))
        starts = quarters if self.seasons is None else self.seasons
        return sorted({self.first_day, *(day for day in starts if self.first_day < day <= self.last_day)})

    def extend(self, site: Site) -> Site:
        grids = dict(site.grids)
        for name, offer in self.offers.items():
            if offer.grid not in grids:
                known = suggest(offer.grid, grids)
                raise SpecError(("offers", name, "grid"), f"the site has no grid asset '{offer.grid}'. {known}")
            grid = grids[offer.grid]
            if name in grid.contracts:
                raise SpecError(("offers", name), f"'{offer.grid}' already holds a contract '{name}'. Rename the offer")
            if len(grid.contracts) == MOST_CONTRACTS:
                raise SpecError(("offers", name), f"a grid may hold at most {MOST_CONTRACTS} contracts and offers")
            contracts = {**grid.contracts, name: offer.signed(offer.max_kw)}
            grids[offer.grid] = grid.model_copy(update={"contracts": contracts})
        try:
            return with_assets(site, grids)
        except SpecError as error:
            raise SpecError(("offers", *error.path[3:]), str(error)) from None
