"""The bill of what a meter recorded, by billing period."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import gcd
from typing import Any

import numpy as np

from gridhelm.models.assets import Grid
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, MINUTE, format_duration
from gridhelm.models.core.timeline import Timeline, iso
from gridhelm.models.tariffs.charge import BillLine, Usage
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.periods import BillingPeriods

Span = tuple[int, int]
PriceReader = Callable[[Timeline, Flags], Mapping[str, Floats]]
"""Gives the series that the grid's prices name. They must be known in the flagged steps."""


@dataclass(frozen=True)
class PeriodBill:
    start: int
    end: int
    covered: Span
    """The part of it that was asked for."""
    missing_s: int
    """Of that part, without readings. The lines then hold only what was read."""
    lines: tuple[BillLine, ...]
    """Empty where nothing was read."""
    fixed_charge: float | None = None
    minimum_charge: float | None = None

    @property
    def is_partial(self) -> bool:
        return self.covered != (self.start, self.end)

    @property
    def cost(self) -> float | None:
        return sum(line.cost for line in self.lines) if self.lines else None

    @property
    def total(self) -> float | None:
        """With the fixed charge, and in a period that is known in full at least the minimum."""
        if self.cost is None:
            return None
        total, is_whole = self.cost + (self.fixed_charge or 0), not (self.is_partial or self.missing_s)
        return max(total, self.minimum_charge) if is_whole and self.minimum_charge is not None else total

    def as_json(self) -> dict[str, Any]:
        spans = zip(("start", "end", "from", "to"), (self.start, self.end, *self.covered), strict=True)
        money = {key: getattr(self, key) for key in ("cost", "fixed_charge", "minimum_charge", "total")}
        extent = {"partial": self.is_partial, "missing_hours": self.missing_s / HOUR}
        return {key: iso(moment) for key, moment in spans} | extent | money


@dataclass(frozen=True)
class MeterBill:
    periods: tuple[PeriodBill, ...]
    gaps: tuple[Span, ...]
    notes: tuple[str, ...]


def history_start(grid: Grid, facts: SiteFacts, start: int) -> int:
    """From when readings bear on a bill that begins at `start`."""
    charges = _without_past(grid, facts)
    return min((charge.periods.start(start, -charge.terms.periods_looked_back) for charge in charges), default=start)


def bill_meter(grid: Grid, facts: SiteFacts, readings: Samples, span: Span, prices: PriceReader) -> MeterBill:
    """Time without readings adds nothing, and every period that has some says so."""
    step = gcd(15 * MINUTE, facts.step, *(terms.interval for terms in grid.demand_charges.values()))
    grid, notes = _with_metered_past(grid, facts, readings, span[0], step)
    read = readings.clipped(*span)
    usages = {each: _usage(read, Timeline.aligned(*span, each, facts.zone), prices) for each in (step, facts.step)}
    lines: list[BillLine] = []
    for charge in grid.charges(facts):
        follows_steps = isinstance(charge, DemandCharge) and charge.metering.follows_steps
        lines += charge.lines(usages[facts.step if follows_steps else step])
    gaps = zip([span[0], *read.ends.tolist()], [*read.starts.tolist(), span[1]], strict=True)
    notes += _limits_of_the_readings(grid, facts, read)
    periods = _periods(grid, facts, lines, read, usages[step].timeline)
    return MeterBill(tuple(periods), tuple(gap for gap in gaps if gap[0] < gap[1]), tuple(notes))


def _usage(readings: Samples, timeline: Timeline, prices: PriceReader | None = None) -> Usage:
    known = Samples(readings.starts, readings.ends, np.ones(len(readings)))
    gapless = Samples(timeline.edges[:1], timeline.edges[-1:], np.zeros(1))
    power_kw, share_known = (gapless.overlaid(each).mean_over(timeline.edges) for each in (readings, known))
    return Usage(timeline, power_kw, prices(timeline, share_known > 0) if prices else {})


def _without_past(grid: Grid, facts: SiteFacts) -> list[DemandCharge]:
    return [charge for charge in grid.on_demand(facts) if charge.terms.ratchet and not charge.terms.past_kw]


def _with_metered_past(
    grid: Grid, facts: SiteFacts, readings: Samples, start: int, step: int
) -> tuple[Grid, list[str]]:
    """A ratchet that the site file gives no past looks back on the meter's own."""
    terms, notes = dict(grid.demand_charges), []
    for charge in _without_past(grid, facts):
        count = charge.terms.periods_looked_back
        first, *_, last = starts = [charge.periods.start(start, later) for later in range(-count, 1)]
        if len(earlier := readings.clipped(first, last)):
            plain = replace(charge, terms=charge.terms.model_copy(update={"initial_kw": (), "billed_in": None}))
            lines = plain.lines(_usage(earlier, Timeline.aligned(first, last, step, facts.zone)))
            measured_kw = {line.start: line.details["measured_kw"] for line in lines}
            past_kw = tuple(measured_kw.get(each, 0.0) for each in reversed(starts[:-1]))
            terms[charge.name] = charge.terms.model_copy(update={"past_kw": past_kw})
        if (share := (earlier.ends - earlier.starts).sum() / (last - first)) < 0.995:
            notes.append(
                f"The ratchet of '{charge.name}' looks back {count} periods, and the readings cover {share:.0%} of "
                "them. Give 'past_kw' if a higher demand lay in the rest."
            )
    return grid.model_copy(update={"demand_charges": terms}), notes


def _limits_of_the_readings(grid: Grid, facts: SiteFacts, readings: Samples) -> Iterator[str]:
    seconds = readings.ends - readings.starts
    usual_s = int(np.median(seconds)) if len(seconds) else 0
    for charge in grid.on_demand(facts):
        if charge.metering.interval < usual_s:
            yield (
                f"A reading lasts {format_duration(usual_s)}, and '{charge.name}' is metered over "
                f"{format_duration(charge.metering.interval)}. The invoice's peak may be higher."
            )
    if grid.export_price is None and (export_kwh := seconds @ np.maximum(-readings.values, 0) / HOUR) >= 0.05:
        yield f"{export_kwh:,.1f} kWh were exported, and earn nothing without an 'export_price'."


def _periods(
    grid: Grid, facts: SiteFacts, lines: list[BillLine], readings: Samples, timeline: Timeline
) -> Iterator[PeriodBill]:
    """The billing months with the days in them, and then whatever is billed over other spans, such as years."""
    months = BillingPeriods(facts.zone, "month", grid.billing_day)
    by_span: dict[Span, list[BillLine]] = {(start, end): [] for start, end, _ in months.split(timeline)}
    month_count, rate = len(by_span), grid.tariff.rate if grid.tariff else None
    for line in lines:
        month = months.start(line.start), months.end(line.start)
        own = by_span.setdefault(month if line.end <= month[1] else (line.start, line.end), [])
        if len(readings.between(line.start, line.end)):
            own.append(line)
    for place, ((start, end), own) in enumerate(by_span.items()):
        covered = max(start, timeline.start), min(end, timeline.end)
        read = readings.clipped(*covered)
        missing_s = covered[1] - covered[0] - int((read.ends - read.starts).sum())
        standing = (rate.fixed, rate.minimum) if rate and place < month_count else ()
        amounts = (each.for_month(start, end) if each else None for each in standing)
        yield PeriodBill(start, end, covered, missing_s, tuple(own), *amounts)
