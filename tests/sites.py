"""Small sites and series for tests that are worked by hand."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from gridhelm.models.accounting.states import initial_state
from gridhelm.models.control.planning import certain, checked_plan, day_ahead_problem
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Peak, Tally
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.site import Site

EXACT = Limits(gap=1e-9)


def moment(text):
    return round(datetime.fromisoformat(text).timestamp())


MONDAY = moment("2026-03-02T00:00+00:00")


def site_of(assets, series=(), *, buses=None, measured=(), **sections):
    """Assets stand on the bus `main` unless they name theirs. A series whose name ends in `price` is one."""

    def spec(name):
        source = {"file": "unread.csv", "column": name}
        sources = {"forecast": source} | ({"actual": source} if name in measured else {})
        return {"unit": "EUR/kWh" if name.endswith("price") else "kW", **sources}

    document = {
        "version": 1,
        "name": "test",
        "timezone": "UTC",
        "currency": "EUR",
        "schedule": {"step": "1h"},
        "series": series if isinstance(series, dict) else {name: spec(name) for name in series},
        "buses": buses or {"main": "electricity"},
        "assets": {name: keys if keys["type"] == "line" else {"bus": "main"} | keys for name, keys in assets.items()},
    }
    return Site.model_validate(document | sections)


def grid(import_price="price", **keys):
    return {"type": "grid", "import_price": import_price, **keys}


def load(demand="demand", **keys):
    return {"type": "load", "demand": demand, **keys}


def pv(available="sun", **keys):
    return {"type": "renewable", "available": available, **keys}


def battery(**keys):
    return {"type": "storage", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, **keys}


def diesel(**keys):
    return {"type": "generator", "min_kw": 30, "max_kw": 100, "fuel_price": 0.3, **keys}


def problem_of(site, series, *, start=MONDAY, step=HOUR, steps=None, **states):
    """`states` change fields of the assets' initial states: `battery={"soc_pct": 5}`."""
    values = {name: np.array(row, dtype=float) for name, row in series.items()}
    steps = steps or len(next(iter(values.values())))
    timeline = Timeline.regular(start, start + steps * step, step, site.zone)
    problem = day_ahead_problem(site, timeline, values)
    return replace(problem, scenarios=certain(values), states=states_of(site, start, **states))


def peak_set(kw):
    """The change to a grid's state by which `peak_price` has so much paid for."""
    return {"tallies": {"peak_price": Tally(peaks=[Peak(kw=kw)])}}


def states_of(site, now=MONDAY, **changes):
    return {name: state.model_copy(update=changes.get(name, {})) for name, state in initial_state(site, now).items()}


def plan_of(assets, series=None, *, buses=None, timezone="UTC", **options):
    site = site_of(assets, tuple(series or ()), buses=buses, timezone=timezone)
    return checked_plan(Solver().solve(problem_of(site, series or {}, **options), EXACT))


def power(plan, name, column="power_kw"):
    return np.round(plan.assets[name][column], 4).tolist()


def recorded(forecast=None, actual=None, *, start=MONDAY, step=HOUR):
    def samples(values):
        if values is None:
            return Samples()
        return Samples.on(start + step * np.arange(len(values) + 1), np.array(values, dtype=float))

    return SeriesData(samples(forecast), samples(actual))
