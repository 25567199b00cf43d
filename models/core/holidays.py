"""A site's holidays: those of a country from the `holidays` library, and its own dates."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridhelm.models.core.arrays import Flags, Ints
from gridhelm.models.core.errors import SpecError, suggest
from gridhelm.models.core.spec import Day, Spec

_EPOCH = date(1970, 1, 1)


def _code(value: object) -> object:
    """YAML reads a subdivision such as 03 as a number."""
    return f"{value:02}" if type(value) is int else value


class Holidays(Spec):
    country: str | None = None
    """An ISO 3166 code, such as DE or US. Its public holidays count, with the weekdays on which they are observed."""
    subdivision: Annotated[str | None, BeforeValidator(_code, json_schema_input_type=str | int | None)] = None
    """A state or region of that country, such as BY or CA."""
    dates: Annotated[tuple[Day, ...], Field(max_length=10_000)] = ()
    """Further holidays."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.country is None:
            if self.subdivision is not None:
                raise SpecError(("subdivision",), "it needs the 'country' that it is a part of")
            return self
        try:
            _public_holidays(self.country, self.subdivision, _EPOCH.year)
        except NotImplementedError:
            raise _unknown_place(self.country, self.subdivision or "") from None
        return self

    def holds(self, days: Ints) -> Flags:
        """Days are counted from the epoch."""
        holidays = list(_numbers(self.dates))
        if self.country and len(days):
            first, last = np.array([days.min(), days.max()], "datetime64[D]").astype("datetime64[Y]").astype(int)
            for year in range(_EPOCH.year + first, _EPOCH.year + last + 1):
                holidays += _public_holidays(self.country, self.subdivision, year)
        return np.isin(days, holidays)


def _numbers(days: Iterable[date]) -> tuple[int, ...]:
    return tuple((day - _EPOCH).days for day in days)


@lru_cache(maxsize=256)
def _public_holidays(country: str, subdivision: str | None, year: int) -> tuple[int, ...]:
    import holidays

    if country.upper() not in holidays.registry.EntityLoader.get_country_codes():
        raise NotImplementedError
    calendar = holidays.country_holidays(country.upper(), subdiv=subdivision, years=year)
    return _numbers(calendar)


def _unknown_place(country: str, subdivision: str) -> SpecError:
    import holidays

    if country.upper() not in holidays.registry.EntityLoader.get_country_codes():
        return SpecError(
            ("country",), f"no holidays are known for '{country}'. Give an ISO 3166 code, such as DE or US"
        )
    known = holidays.country_holidays(country.upper()).subdivisions
    mend = suggest(subdivision.upper(), known) if known else "Leave the key out"
    return SpecError(("subdivision",), f"{country} has no subdivision '{subdivision}'. {mend}")
