"""What to build: whole numbers of candidate units, for the least expected cost + β·CVaR."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.network import Extension
from gridhelm.models.settings.control import Risk
from gridhelm.models.site import Site
from gridhelm.models.studies.benders import Benders
from gridhelm.models.studies.case import Case, Choice, ExternalPrice, NoResale, resale_margin
from gridhelm.models.studies.days import History
from gridhelm.models.studies.demand_charges import demand_notes
from gridhelm.models.studies.extensive import search_whole
from gridhelm.models.studies.finance import present_value_factor, risk_figures
from gridhelm.models.studies.representative_days import representative_days
from gridhelm.models.studies.scenarios import scenarios_of
from gridhelm.models.studies.search import Bounds, Map, Watcher
from gridhelm.models.studies.sizing_study import SizingStudy

Method = Literal["benders", "extensive"]

RISK_WEIGHTS = (0, 0.25, 0.5, 1, 2, 4)
"""The values of β over which cost is set against risk."""


@dataclass(frozen=True)
class Design:
    """Money is present value over the study's years. Energy and emissions are expected values for one year."""

    units: Mapping[str, int]
    objective: float
    expected_cost: float
    cvar: float
    private_cost: float
    external_cost: float
    """The two parts of the expected cost. Where the external part was not counted, it is still given."""
    investment: float
    energy_kwh: Mapping[str, float]
    lost_kwh: Mapping[str, float]
    emissions_kg: float
    renewable_share: float


@dataclass(frozen=True)
class Tradeoff:
    risk_weight: float
    expected_cost: float
    cvar: float
    units: Mapping[str, int]


@dataclass(frozen=True)
class Sized:
    design: Design
    history: Sequence[Bounds]
    is_proven: bool
    """The bounds closed to the gap that was asked for."""
    scenarios: int
    days: Mapping[str, float]
    notes: Sequence[str]
    tradeoffs: Sequence[Tradeoff] = ()
    without_external: Design | None = None

    def as_json(self) -> dict[str, Any]:
        def finite(value: float) -> float | None:
            return value if np.isfinite(value) else None

        document = vars(self.design) | {
            "status": "optimal" if self.is_proven else "feasible",
            "bound": finite(self.history[-1].lower),
            "gap": finite(self.history[-1].gap),
            "scenarios": self.scenarios,
            "days": self.days,
            "notes": self.notes,
        }
        if self.tradeoffs:
            document["tradeoffs"] = [vars(tradeoff) for tradeoff in self.tradeoffs]
        if self.without_external:
            document["without_external"] = vars(self.without_external)
        return document


def sizing_case(study: SizingStudy, site: Site, history: History) -> Case:
    """`site` is the one that the study points at, without the candidates."""
    site, rate = study.extend(site), study.discount_rate_pct / 100
    calendar = representative_days(study, site, history)
    choices = tuple(
        Choice(name, "units", *(costs.present_value(rate, study.years, it.life_years) for costs in (it, it.external)))
        for name, it in study.candidates.items()
    )
    extensions: list[Extension] = [ExternalPrice(name, price) for name, price in study.external_prices.items()]
    extensions += [NoResale(name) for name, grid in site.grids.items() if grid.export_limit_kw]
    return Case(
        site,
        calendar,
        scenarios_of(study, site, calendar.days),
        choices,
        {name: Terms(units=(it.min_units, it.max_units)) for name, it in study.candidates.items()},
        tuple(extensions),
        present_value_factor(rate, study.years),
    )


def size(
    study: SizingStudy,
    case: Case,
    *,
    method: Method = "benders",
    gap: float = 1e-3,
    variations: bool = False,
    watcher: Watcher | None = None,
    parallel: Map = map,
) -> Sized:
    """With `variations`, also other attitudes to risk and the design without external costs, while time lasts."""
    watcher, benders = watcher or Watcher(), Benders(case, parallel)
    if method == "benders":
        history = benders.search(study.risk, gap, watcher)
    else:
        history = _search_whole(case, benders, study.risk, gap, watcher)
    searched: list[Risk] = []
    private = None
    if variations:
        for weight in sorted({*RISK_WEIGHTS, study.risk.weight}) if len(case.scenarios) > 1 else ():
            risk = study.risk.model_copy(update={"weight": weight})
            if watcher.seconds_left and benders.search(risk, gap, watcher.unshown())[-1].is_within(gap):
                searched.append(risk)
    # A search for another β may have come upon a better design for this one.
    design = _design(study, case, benders)
    if design.objective < history[-1].upper:
        history.append(Bounds(min(history[-1].lower, design.objective), design.objective))
    if variations and design.external_cost and watcher.seconds_left:
        private_case = replace(case, counts_external=False)
        private_benders = Benders(private_case, parallel)
        if private_benders.search(study.risk, gap, watcher.unshown())[-1].is_within(gap):
            private = _design(study, private_case, private_benders)
    notes = [*case.calendar.notes, *_limit_notes(study, design), *_resale_notes(case), *demand_notes(case.site)]
    if variations and not watcher.seconds_left:
        notes.append("The comparisons that were not finished in time are left out.")
    return Sized(
        design,
        history,
        history[-1].is_within(gap),
        len(case.scenarios),
        {str(day.date): day.weight for day in case.calendar.days},
        notes,
        [_tradeoff(case, benders, risk) for risk in searched],
        private,
    )


def _search_whole(case: Case, benders: Benders, risk: Risk, gap: float, watcher: Watcher) -> list[Bounds]:
    design, history = search_whole(case, risk, gap, watcher)
    lower = history[-1].lower if history else -np.inf
    if design is not None and history and history[-1].is_within(gap):
        benders.try_design(design, Watcher())
    if not benders.has_design:  # decomposition soon has a fair design, or else says why there is none
        lower = max(lower, benders.search(risk, gap, watcher)[-1].lower)
        if design is not None:
            benders.try_design(design, Watcher())
    upper = risk_figures(benders.best(risk).costs, case.scenarios.probabilities, risk)["objective"]
    return [*history[:-1], Bounds(min(lower, upper), upper)]


def _units(case: Case, design: Floats) -> dict[str, int]:
    return {choice.asset: int(count) for choice, count in zip(case.choices, design, strict=True)}


def _tradeoff(case: Case, benders: Benders, risk: Risk) -> Tradeoff:
    best = benders.best(risk)
    figures = risk_figures(best.costs, case.scenarios.probabilities, risk)
    return Tradeoff(risk.weight, figures["expected_cost"], figures["cvar"], _units(case, best.design))


def _design(study: SizingStudy, case: Case, benders: Benders) -> Design:
    best = benders.best(study.risk)
    units, totals = _units(case, best.design), benders.totals(best.design)

    def of_kind(wanted: str) -> dict[str, float]:
        return {name: round(float(total), 3) + 0.0 for (kind, name), total in totals.items() if kind == wanted}

    return Design(
        units,
        **risk_figures(best.costs, case.scenarios.probabilities, study.risk),
        private_cost=of_kind("cost")["private"],
        external_cost=of_kind("cost")["external"],
        investment=sum(count * study.candidates[name].investment for name, count in units.items()),
        energy_kwh=of_kind("energy_kwh"),
        lost_kwh=of_kind("lost_kwh"),
        emissions_kg=sum(of_kind("emissions_kg").values()),
        renewable_share=_renewable_share(case.site, of_kind("energy_kwh")),
    )


def _renewable_share(site: Site, energy_kwh: Mapping[str, float]) -> float:
    """What `renewable` assets give, as a share of all that is generated or imported of their carriers."""
    carrier = {name: bus.carrier for name, bus in site.buses.items()}
    plants = site.renewables
    carriers = {carrier[plant.bus] for plant in plants.values()}
    supplied_kwh = sum(
        energy_kwh[name]
        for name, source in site.on_buses.items()
        if source.supplied_buses
        and carrier[source.bus] in carriers
        and not any(share < 0 and carrier[bus] in carriers for bus, share in source.yields.items())
    )
    return sum(energy_kwh[name] for name in plants) / supplied_kwh if supplied_kwh else 0.0


def _limit_notes(study: SizingStudy, design: Design) -> list[str]:
    full = [name for name, it in study.candidates.items() if it.min_units < it.max_units == design.units[name]]
    return [f"At max_units, where more might pay: {', '.join(full)}."] if full else []


def _resale_notes(case: Case) -> list[str]:
    problems = [case.problem(position) for position in range(len(case.calendar.days))]
    notes = []
    for rule in (extension for extension in case.extensions if isinstance(extension, NoResale)):
        capped = [(resale_margin(case.site.grids[rule.grid], problem) > 0).mean() for problem in problems]
        if share := np.average(capped, weights=[day.weight for day in case.calendar.days]):
            notes.append(
                f"In {share:.1%} of the time '{rule.grid}' pays more for export than it charges for import. "
                "Export is then valued at the import price, so the cost is overstated."
            )
    return notes
