"""A small site, and its devices as simply as they can be simulated. They share no code with the daemon."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from gridhelm.models.site import Site

ZONE = ZoneInfo("Europe/Berlin")
ROOT = "gridhelm/farm"
HOUR = 3600

GRID = {
    "type": "grid",
    "bus": "main",
    "import_price": 0.3,
    "max_import_kw": 100,
    "export_price": 0.05,
    "max_export_kw": 100,
}
LOAD = {"type": "load", "bus": "main", "demand": 20}
BATTERY = {
    "type": "storage",
    "bus": "main",
    "capacity_kwh": 100,
    "max_charge_kw": 50,
    "max_discharge_kw": 50,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "soc_min_pct": 10,
    "soc_max_pct": 90,
}
DIESEL = {
    "type": "generator",
    "bus": "main",
    "min_kw": 30,
    "max_kw": 100,
    "fuel_price": 0.5,
    "min_up": "1h",
    "min_down": "30min",
}


def at(text):
    """A local time; a bare time of day is on 2026-06-10."""
    moment = datetime.fromisoformat(text if "-" in text else f"2026-06-10T{text}")
    return round((moment if moment.tzinfo else moment.replace(tzinfo=ZONE)).timestamp())


def tariff(usual, *windows):
    """Each window is a start, an end and a price."""
    return {"default": usual, "periods": [{"from": start, "to": end, "price": price} for start, end, price in windows]}


def site_document(assets=None, **sections):
    """`assets` are merged into the usual ones, key by key. None removes one."""
    merged = {"grid": GRID, "load": LOAD, "battery": BATTERY, "diesel": DIESEL}
    for name, keys in (assets or {}).items():
        merged[name] = None if keys is None else merged.get(name, {}) | keys
    return {
        "version": 1,
        "name": "farm",
        "timezone": ZONE.key,
        "currency": "EUR",
        "buses": {"main": "electricity"},
        "assets": {name: keys for name, keys in merged.items() if keys},
        **sections,
        "schedule": {"horizon": "4h"} | sections.get("schedule", {}),
    }


def make_site(assets=None, **sections):
    return Site.model_validate(site_document(assets, **sections))


class Devices:
    """Each follows its setpoint until `valid_until`. Then a store idles, and a generator stays as it is.

    Nothing here protects itself, so whatever limit is kept is kept by the daemon.
    """

    def __init__(self, site, now, soc_pct=50.0):
        self.site, self.now = site, now
        self.told = {}
        self.soc_pct = {name: soc_pct for name, asset in site.assets.items() if asset.type == "storage"}
        self.running = {name: False for name, asset in site.assets.items() if asset.type == "generator"}
        self.demand_kw = {
            name: asset.demand if isinstance(asset.demand, float) else 20.0
            for name, asset in site.assets.items()
            if asset.type == "load"
        }
        self.stuck_kw = {}
        """Devices that give this power whatever they are told."""
        self.silent = set()
        self.extra = {}
        """Fields that replace or add to a device's report."""
        self.switches = []
        self.energy_kwh = dict.fromkeys(site.assets, 0.0)

    def tell(self, topic, payload):
        if topic.endswith("/setpoint"):
            setpoint = json.loads(payload)
            self.told[topic.split("/")[-2]] = setpoint | {"ends": at(setpoint["valid_until"])}
            self._switch()

    def power_kw(self, name):
        kind, told = self.site.assets[name].type, self.told.get(name, {})
        holds = self.now < told.get("ends", 0)
        if name in self.stuck_kw:
            return self.stuck_kw[name]
        if kind == "load":
            return self.demand_kw[name] + (told["shift_kw"] - told["shed_kw"] if holds else 0)
        if kind == "grid":
            signs = {"load": 1, "job": 1, "storage": -1, "generator": -1}
            others = {other: signs[asset.type] for other, asset in self.site.assets.items() if asset.type in signs}
            return sum(sign * self.power_kw(other) for other, sign in others.items())
        return told["power_kw"] if holds or (kind == "generator" and told) else 0.0

    def advance(self, seconds):
        self._switch()
        end = self.now + seconds
        for moment in sorted({end, *(told["ends"] for told in self.told.values() if self.now < told["ends"] < end)}):
            for name, asset in self.site.assets.items():
                energy_kwh = self.power_kw(name) * (moment - self.now) / HOUR
                self.energy_kwh[name] += energy_kwh
                if name in self.soc_pct:
                    share = 1 / asset.discharge_efficiency if energy_kwh > 0 else asset.charge_efficiency
                    self.soc_pct[name] -= 100 * energy_kwh * share / asset.capacity_kwh
            self.now = moment

    def reports(self):
        """Topics and payloads."""
        self._switch()
        for name in self.site.assets:
            report = {"power_kw": self.power_kw(name)}
            report |= {"soc_pct": self.soc_pct[name]} if name in self.soc_pct else {}
            report |= {"running": self.running[name]} if name in self.running else {}
            if name not in self.silent:
                yield f"{ROOT}/asset/{name}/telemetry", json.dumps(report | self.extra.get(name, {}))

    def _switch(self):
        for name, was_running in self.running.items():
            if (running := self.power_kw(name) > 0) != was_running:
                self.running[name] = running
                self.switches.append((self.now, name, running))
