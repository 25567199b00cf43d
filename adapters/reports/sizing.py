"""The result of `gridhelm size`, as tables and as a page."""

import math
from collections.abc import Callable
from pathlib import Path

from gridhelm.adapters.reports.page import Block, PageTable, Section, Tile, write_page
from gridhelm.models.core.formatting import figure
from gridhelm.models.site import Site
from gridhelm.models.studies.sizing import Design, Sized
from gridhelm.models.studies.sizing_study import SizingStudy

_WIDEST_GAP_DRAWN = 0.25  # the first bounds lie so far out that they would flatten the rest


def tables(site: Site, study: SizingStudy, sized: Sized) -> list[PageTable]:
    return [_units_table(study, sized.design), _costs_table(site, study, sized.design)]


def notes(sized: Sized) -> list[str]:
    gap = sized.history[-1].gap
    proof = f"within {gap:.2%} of the best possible" if gap < 1 else "before the design was proven to be near the best"
    return [*([] if sized.is_proven else [f"The search was ended {proof}."]), *sized.notes]


def write_report(path: Path, site: Site, study: SizingStudy, sized: Sized) -> None:
    design, currency = sized.design, site.currency
    tiles = [
        Tile("Expected cost", figure(design.expected_cost), currency, f"present value of {study.years} years"),
        Tile("CVaR", figure(design.cvar), currency, f"mean of the dearest {_percent(1 - study.risk.confidence)}"),
        Tile("Investment", figure(design.investment), currency),
        Tile("Renewable share", figure(100 * design.renewable_share), "%"),
    ]
    days = PageTable(
        ["Day", "Stands for, days"], [[day, figure(weight)] for day, weight in sized.days.items()], is_half=True
    )
    sections = [
        Section("Design", tables(site, study, sized), " ".join(notes(sized))),
        Section("Cost against risk", _tradeoffs(site, study, sized), "The objective is expected cost + β × CVaR."),
        Section("With and without external costs", _comparison(site, sized)),
        Section("The search", [*_convergence(site, sized), days]),
    ]
    write_page(
        path, "What to build", f"{site.name}: {sized.scenarios} scenarios of {len(sized.days)} days", tiles, sections
    )


def _percent(share: float) -> str:
    return f"{figure(100 * share)} %"


def _units_table(study: SizingStudy, design: Design) -> PageTable:
    rows = [
        [name, str(count), str(study.candidates[name].max_units), figure(design.energy_kwh[name] / 1000)]
        for name, count in design.units.items()
    ]
    return PageTable(["Candidate", "Units", "At most", "MWh a year"], rows, "Units", is_half=True)


def _costs_table(site: Site, study: SizingStudy, design: Design) -> PageTable:
    money = {
        "Expected cost": design.expected_cost,
        "of which external": design.external_cost,
        f"CVaR at {_percent(study.risk.confidence)}": design.cvar,
        f"Objective, with β = {study.risk.weight:g}": design.objective,
    }
    rows = [[label, site.currency, figure(amount)] for label, amount in money.items()]
    rows.append(["Emissions", "t a year", figure(design.emissions_kg / 1000)])
    rows.append(["Lost load", "kWh a year", figure(sum(design.lost_kwh.values()))])
    return PageTable(["", "", ""], rows, f"Over {study.years} years", text_columns=2, is_half=True)


def _tradeoffs(site: Site, study: SizingStudy, sized: Sized) -> list[Block]:
    from gridhelm.adapters.reports.xy_chart import Curve, xy_chart

    if not (points := sized.tradeoffs):
        return []
    curves = [
        Curve("β from left to right", [it.expected_cost for it in points], [it.cvar for it in points], "joined_dots"),
        Curve("chosen", [sized.design.expected_cost], [sized.design.cvar], "ring"),
    ]
    rows = [
        [f"{point.risk_weight:g}", figure(point.expected_cost), figure(point.cvar), *map(str, point.units.values())]
        for point in points
    ]
    own = next((row for row, point in enumerate(points) if point.risk_weight == study.risk.weight), None)
    return [
        xy_chart("CVaR", curves, x_title=f"Expected cost, {site.currency}", unit=site.currency),
        PageTable(["β", "Expected cost", "CVaR", *study.candidates], rows, marked_row=own),
    ]


def _comparison(site: Site, sized: Sized) -> list[Block]:
    if sized.without_external is None:
        return []
    designs = sized.design, sized.without_external
    measures: dict[str, Callable[[Design], float]] = {
        f"Private cost, {site.currency}": lambda design: design.private_cost,
        f"External cost, {site.currency}": lambda design: design.external_cost,
        "Emissions, t a year": lambda design: design.emissions_kg / 1000,
        "Renewable share, %": lambda design: 100 * design.renewable_share,
    }
    units = [[name, *(str(design.units[name]) for design in designs)] for name in sized.design.units]
    figures = [[label, *(figure(measure(design)) for design in designs)] for label, measure in measures.items()]
    return [
        PageTable([heading, "Counted", "Ignored"], rows, is_half=True)
        for heading, rows in (("Units", units), ("", figures))
    ]


def _convergence(site: Site, sized: Sized) -> list[Block]:
    from gridhelm.adapters.reports.xy_chart import Curve, xy_chart

    best, rounds = sized.design.objective, list(range(1, len(sized.history) + 1))

    def near(value: float) -> float:
        return value if abs(value - best) <= _WIDEST_GAP_DRAWN * abs(best) else math.nan

    curves = [
        Curve("best design", rounds, [near(bounds.upper) for bounds in sized.history], "joined_dots"),
        Curve("proven bound", rounds, [near(bounds.lower) for bounds in sized.history], "joined_dots"),
    ]
    return [xy_chart("Objective", curves, x_title="Round", unit=site.currency, is_half=True)]
