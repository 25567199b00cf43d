"""Small sites with generated series whose laws are known."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.site import Site

BERLIN = ZoneInfo("Europe/Berlin")
_UNITS = {"price": "EUR/kWh", "speed": "m/s"}
_ASSETS = {
    "load": {"type": "load", "demand": "load"},
    "annex": {"type": "load", "demand": "annex"},
    "pv": {"type": "renewable", "available": "pv"},
    "wind": {"type": "renewable", "available": "wind"},
    "speed": {"type": "renewable", "wind": {"speed": "speed", "rated_kw": 100}},
    "price": {"type": "grid", "import_price": "price"},
}


def at(text, zone=BERLIN):
    return int(datetime.fromisoformat(text).replace(tzinfo=zone).timestamp())


NOW = at("2026-02-18 10:00")  # a Wednesday


def site_with(*names, step="1h", zone=BERLIN, published=None, assets=None, **keys):
    source = {"file": "series.csv", "column": "value"}
    series = {name: {"unit": _UNITS.get(name, "kW"), "forecast": source, "actual": source} for name in names}
    if published:
        series["price"]["published"] = published
    assets = {"price": {"type": "grid", "import_price": 0.3}} | {name: _ASSETS[name] for name in names} | (assets or {})
    return Site.model_validate(
        {"version": 1, "name": "s", "timezone": zone.key, "currency": "EUR", "buses": {"site": "electricity"}}
        | {"series": series, "assets": {name: asset | {"bus": "site"} for name, asset in assets.items()}}
        | {"schedule": {"step": step}, **keys}
    )


def ahead(now=NOW, hours=24, step=HOUR, zone=BERLIN):
    return Timeline.regular(now, now + hours * HOUR, step, zone)


class World:
    """Steps from `days` before `now` to three days after it, and series to lay on them."""

    def __init__(self, days, now=NOW, step=HOUR, seed=0, zone=BERLIN):
        self.edges = np.arange(now - round(days * DAY), now + 3 * DAY + 1, step)
        self.starts, self.step, self.rng = self.edges[:-1], step, np.random.default_rng(seed)
        clock = wall_clock(self.starts, zone)
        self.hour, self.weekday = clock % DAY / HOUR, (clock // DAY + 3) % 7
        self.sun = np.maximum(np.cos((self.starts % DAY / HOUR - 11) * np.pi / 11), 0).round(6)
        self.routine = 20 + 10 * np.sin((self.hour - 12) * np.pi / 12)

    def noise(self, hours=6):
        """Standard normal, with a correlation of 1/e over `hours`."""
        kept = np.exp(-self.step / HOUR / hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], self.rng.standard_normal(len(self.starts)))

    def data(self, actual=None, forecast=None):
        return SeriesData(*(Samples() if side is None else Samples.on(self.edges, side) for side in (forecast, actual)))

    def during(self, values, timeline):
        return Samples.on(self.edges, values).mean_over(timeline.edges)

    def farm(self):
        """A load and PV with no forecast, wind with a poor one, and a price."""
        weather = self.noise(12)
        return {
            "load": self.data(self.routine + 3 * self.noise()),
            "pv": self.data(30 * self.sun * np.clip(0.6 + 0.25 * self.noise(), 0.05, 1)),
            "wind": self.data(*np.clip([25 + 15 * weather + 8 * self.noise(3), 25 + 15 * weather], 0, 60)),
            "price": self.data(forecast=self.routine / 100 + 0.03 * self.noise()),
        }


FARM = ("load", "pv", "wind", "price")


def same(one, other):
    """Whether two sets of scenarios are equal to the last bit."""
    return np.array_equal(one.probabilities, other.probabilities) and all(
        np.array_equal(rows, getattr(other, part)[name])
        for part in ("values", "issued", "first_step")
        for name, rows in getattr(one, part).items()
    )
