"""The sites that the speed benchmark runs, on generated series with eight weeks of history."""

from dataclasses import replace
from datetime import date

from ruamel.yaml import YAML

from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, Profile, synthetic_series
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.site import Site

FIRST_DAY = date(2026, 3, 10)
BATTERY = {"capacity_kwh": 15, "power_kw": 6, "efficiency": 0.95, "grid_kw": 20}
EXPORT_PRICE = 0.04
_SHARED = ("spot", "feeder", "grid")


def with_series(document, profiles):
    site = Site.model_validate(document)
    start = midnight(FIRST_DAY, site.zone)
    timeline = Timeline.regular(start - 57 * DAY, start + 13 * DAY, 900, site.zone)
    series = {}
    for name, made in synthetic_series(timeline, profiles).items():
        factor = site.series[name].conversion.factor
        forecast, actual = (Samples.on(timeline.edges, factor * values) for values in (made.forecast, made.actual))
        series[name] = SeriesData(forecast, Samples() if made.is_certain else actual)
    return site, series, start


def one_battery(day_ahead_step):
    source = {"file": "unread.csv", "column": "any"}
    measured = {"unit": "kW", "forecast": source, "actual": source}
    limits = {"max_import_kw": BATTERY["grid_kw"], "max_export_kw": BATTERY["grid_kw"]}
    assets = {
        "grid": {
            "type": "grid",
            "import_price": {"series": "spot", "offset": 0.2},
            "export_price": EXPORT_PRICE,
            **limits,
        },
        "load": {"type": "load", "demand": "load"},
        "pv": {"type": "renewable", "available": "pv"},
        "battery": {
            "type": "storage",
            "capacity_kwh": BATTERY["capacity_kwh"],
            "soc_initial_pct": 50,
            **dict.fromkeys(("max_charge_kw", "max_discharge_kw"), BATTERY["power_kw"]),
            **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), BATTERY["efficiency"]),
        },
    }
    document = {
        "version": 1,
        "name": "house",
        "timezone": "UTC",
        "currency": "EUR",
        "schedule": {"day_ahead": {"step": day_ahead_step}},
        "series": {"spot": {"unit": "EUR/MWh", "forecast": source}, "load": measured, "pv": measured},
        "buses": {"house": "electricity"},
        "assets": {name: keys | {"bus": "house"} for name, keys in assets.items()},
    }
    return with_series(document, {"spot": Profile("price", 110), "load": Profile("homes", 4), "pv": Profile("pv", 8)})


def microgrids(copies, day_ahead_step="1h"):
    """The example's three microgrids so many times over on one feeder, each with series of its own size."""
    document = YAML(typ="safe").load(MICROGRIDS_SITE)
    own = {*document["buses"], *document["series"]} - {*_SHARED}

    def renamed(value, copy):
        if isinstance(value, dict):
            return {key: renamed(inner, copy) for key, inner in value.items()}
        return f"{value}_{copy}" if isinstance(value, str) and value in own else value

    def copied(section, change):
        return {
            name if name in _SHARED else f"{name}_{copy}": value if name in _SHARED else change(value, copy)
            for copy in range(copies)
            for name, value in section.items()
        }

    document["assets"]["grid"]["max_import_kw"] *= copies
    document["schedule"]["day_ahead"]["step"] = day_ahead_step
    document |= {section: copied(document[section], renamed) for section in ("series", "buses", "assets")}
    profiles = copied(
        MICROGRIDS_PROFILES, lambda profile, copy: replace(profile, size=profile.size * (1 - 0.02 * copy))
    )
    return with_series(document, profiles)
