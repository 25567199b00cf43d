"""What a site file says of a demand charge, and the money that follows from a demand."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from math import inf
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, MINUTE, Duration, NonNegative, Percent, Positive, Spec, format_duration
from gridhelm.models.core.values import Window
from gridhelm.models.tariffs.periods import PeriodLength

MOST_DEMAND_CHARGES = 50
MOST_PAST_PERIODS = 60
BAND_TOLERANCE_KW = 1e-4
"""A demand so little above a band's edge is the solver's rounding, and still in the band."""
_MOST_DAYS: dict[PeriodLength, int] = {"day": 1, "month": 28, "year": 365}


class Tier(Spec):
    up_to_kw: Positive | None = None
    """Absent in the last tier, which takes all the rest."""
    price: NonNegative
    """Per kW of this slice of the billed demand."""


class Band(Spec):
    up_to_kw: NonNegative | None = None
    """Absent in the last band, which takes all the rest."""
    cost: NonNegative
    """The whole fee of a period whose billed demand is in this band."""


_Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]


class Ratchet(Spec):
    """Billed demand is at least `pct` of the highest measured demand of the `months` periods before."""

    pct: Percent
    months: Annotated[int, Field(ge=1, le=MOST_PAST_PERIODS, strict=True)]
    set_in: _Months | None = None
    """Only billing months whose 15th day lies in these months are looked back on. Absent: all."""


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


_Demands = Annotated[
    tuple[NonNegative, ...],
    BeforeValidator(_listed, json_schema_input_type=NonNegative | tuple[NonNegative, ...]),
    Field(max_length=400),
]


class DemandTerms(Spec):
    """A charge on the highest mean import of a metering interval in each period."""

    price: NonNegative | None = None
    """Per kW of billed demand, in each period."""
    tiers: Annotated[tuple[Tier, ...], Field(min_length=1, max_length=50)] | None = None
    """Instead of `price`: each slice of the billed demand at its own price."""
    bands: Annotated[tuple[Band, ...], Field(min_length=1, max_length=50)] | None = None
    """Instead of `price`: one fee, that of the first band which holds the billed demand."""
    interval: Duration = 15 * MINUTE
    """The meter averages import over these, aligned to the local clock."""
    when: Annotated[tuple[Window, ...], Field(min_length=1, max_length=300)] | None = None
    """Only intervals that start in one of these windows count. Absent: all."""
    period: PeriodLength = "month"
    peaks: Annotated[int, Field(ge=1, strict=True)] = 1
    """Demand is the mean of the highest so many daily peaks of the period."""
    min_kw: NonNegative = 0
    """Billed demand is at least this."""
    ratchet: Ratchet | None = None
    initial_kw: _Demands = ()
    """The peak already set in the first period, or the peaks of its earlier days."""
    past_kw: _Demands = ()
    """The measured demand of the periods before that one, newest first."""
    billed_in: _Months | None = None
    """Only billing months whose 15th day lies in these months are charged, though all are metered. Absent: all."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        given = [key for key in ("price", "tiers", "bands") if getattr(self, key) is not None]
        if not given:
            raise SpecError((), "a demand charge needs one of 'price', 'tiers' and 'bands'")
        if len(given) > 1:
            raise SpecError((given[1],), f"'{given[0]}' and '{given[1]}' both say what the demand costs. Keep one")
        _check_edges(given[0], self.tiers or self.bands or ())
        for index, (lower, band) in enumerate(pairwise(self.bands or ()), start=1):
            if band.cost < lower.cost:
                raise SpecError(
                    ("bands", index, "cost"),
                    f"a higher band cannot cost less than the one below it, which costs {lower.cost:g}. "
                    "Give each band's whole fee, not what it adds",
                )
        return self

    @model_validator(mode="after")
    def _check_metering(self) -> Self:
        if not self.interval or self.interval % MINUTE or DAY % self.interval:
            raise SpecError(("interval",), "it must be whole minutes that divide a day, such as 15min, 30min or 1h")
        for index, window in enumerate(self.when or ()):
            if not window.days or not window.months:
                raise SpecError(("when", index), "with no days or no months it never holds. Leave the empty key out")
            if -window.opens_s % self.interval >= window.length_s:
                interval = format_duration(self.interval)
                raise SpecError(
                    ("when", index), f"no interval of {interval} starts in this window, so none would count"
                )
        if self.peaks > _MOST_DAYS[self.period]:
            most = _MOST_DAYS[self.period]
            raise SpecError(("peaks",), f"each day has one peak, so a {self.period} can be sure of only {most}")
        if self.peaks == 1 and len(self.initial_kw) > 1:
            raise SpecError(("initial_kw",), "with one peak it is one number. Earlier periods go in 'past_kw'")
        if self.billed_in and self.period != "month":
            raise SpecError(("billed_in",), "it chooses among billing months. For days, give 'months' in 'when'")
        if self.ratchet and self.ratchet.set_in and self.period != "month":
            raise SpecError(
                ("ratchet", "set_in"), f"it chooses among billing months, and the period is a {self.period}"
            )
        if self.past_kw and not self.ratchet:
            raise SpecError(("past_kw",), "only a 'ratchet' looks back. Add one, or give this period's as 'initial_kw'")
        return self

    @property
    def edges_kw(self) -> list[float]:
        """Where one tier or band gives way to the next."""
        return [part.up_to_kw for part in self.tiers or self.bands or () if part.up_to_kw is not None]

    @property
    def prices(self) -> list[float]:
        """Per kW, in each tier."""
        return [tier.price for tier in self.tiers] if self.tiers else [self.price or 0]

    @property
    def periods_looked_back(self) -> int:
        return self.ratchet.months if self.ratchet else 0

    def measured_kw(self, daily_peaks_kw: Iterable[float]) -> float:
        """A day that is lacking counts as zero."""
        return sum(sorted(daily_peaks_kw)[-self.peaks :]) / self.peaks

    def ratchet_kw(self, past_kw: Sequence[float]) -> float:
        """The least billed demand that earlier periods leave, given newest first. `set_in` is the caller's to apply."""
        return self.ratchet.pct / 100 * max(past_kw[: self.ratchet.months], default=0) if self.ratchet else 0

    def floor_kw(self, past_kw: Sequence[float]) -> float:
        return max(self.min_kw, self.ratchet_kw(past_kw))

    def cost(self, billed_kw: float) -> float:
        """One period's charge. It never falls as the demand rises."""
        if self.bands:
            return self.bands[sum(billed_kw > edge + BAND_TOLERANCE_KW for edge in self.edges_kw)].cost
        reached_kw = [min(edge, billed_kw) for edge in (0, *self.edges_kw, inf)]
        return sum(price * (high - low) for price, (low, high) in zip(self.prices, pairwise(reached_kw), strict=True))

    def free_up_to_kw(self, billed_kw: float) -> float:
        """The highest demand that costs no more than this one. Infinite where the charge cannot rise."""
        cost = self.cost(billed_kw)
        for edge_kw, next_kw in pairwise([billed_kw, *(edge for edge in self.edges_kw if edge > billed_kw), None]):
            assert edge_kw is not None
            if self.cost(edge_kw + 1 if next_kw is None else next_kw) > cost:
                return edge_kw
        return inf

    def price_above(self, billed_kw: float) -> float:
        """Per kW, for a demand above this one. A band's step in cost is spread over the band's width."""
        if not self.bands:
            return self.prices[sum(billed_kw >= edge for edge in self.edges_kw)]
        edges_kw = [0, *self.edges_kw]
        band = sum(billed_kw > edge + BAND_TOLERANCE_KW for edge in self.edges_kw)
        if band + 1 == len(self.bands):
            return 0
        return (self.bands[band + 1].cost - self.bands[band].cost) / (edges_kw[band + 1] - edges_kw[band] or 1)

    @property
    def highest_price(self) -> float:
        return max(self.price_above(billed_kw) for billed_kw in (0, *self.edges_kw))


@lru_cache(maxsize=64)
def flat_terms(price: float) -> DemandTerms:
    return DemandTerms(price=price)


def _check_edges(key: str, parts: Sequence[Tier | Band]) -> None:
    below_kw = -inf
    for index, part in enumerate(parts):
        is_last = index == len(parts) - 1
        if is_last and part.up_to_kw is not None:
            raise SpecError(
                (key, index, "up_to_kw"),
                f"nothing says what a demand above it costs. End the {key} with one without it",
            )
        if not is_last and part.up_to_kw is None:
            raise SpecError((key, index), f"only the last of the {key} goes without 'up_to_kw'")
        if part.up_to_kw is not None:
            if part.up_to_kw <= below_kw:
                raise SpecError((key, index, "up_to_kw"), f"it must be above the one before, which is {below_kw:g}")
            below_kw = part.up_to_kw
