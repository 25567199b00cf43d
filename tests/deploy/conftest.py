"""An eventful hour of the real daemon, between a broker and a database that are set up as the manual says."""

import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from gridhelm.adapters.mqtt import session
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.scheduler.demo.lockstep import lockstep
from tests.deploy.broker import DeployedBroker
from tests.servers import InfluxDB
from tests.web import WebServer

START = 1767628800  # 2026-01-05 16:00 UTC
MANUAL = (Path(__file__).parents[2] / "docs/deployment.md").read_text(encoding="utf-8")
SERIES = {"price": [0.1, 0.2, 0.4, 0.3], "demand": [60, 70, 80, 60], "sun": [10, 5, 0, 0]}
STORE = {"capacity_kwh": 100, "max_charge_kw": 20, "max_discharge_kw": 20, "soc_initial_pct": 50}
USERS = ["gridhelm", "operator", "gateway", "homeassistant"]
DEMAND = {"facilities": {"price": 1, "min_kw": 200}}
ASSETS = {
    "grid": {
        "type": "grid",
        "import_price": "price",
        "export_price": 0.05,
        "co2_kg_per_kwh": 0.4,
        "demand_charges": DEMAND,
    },
    "offices": {"type": "load", "demand": "demand", "shift": {"max_pct": 10}},
    "pv": {"type": "renewable", "available": "sun"},
    "battery": {"type": "storage", **STORE},
    "diesel": {"type": "generator", "min_kw": 5, "max_kw": 20, "fuel_price": 0.6},
    "oven": {"type": "job", "max_kw": 10},
}


@dataclass
class Hour:
    """Healthy until `calm`. Then the battery goes deaf and the grid is announced out, until the daemon is stopped."""

    site: Site
    database: InfluxDB
    calm: int
    stopped: int
    problems: set
    heard: list
    """Every message that an operator could read."""


def yard(broker, database, web, certificates):
    database.query("CREATE USER gridhelm WITH PASSWORD 'horse'; GRANT ALL ON energy TO gridhelm")
    hours = range(-24, 72)
    database.write(f"{name} value={day[h % 4]:f} {START + 3600 * h}" for name, day in SERIES.items() for h in hours)
    login = {"username": "gridhelm", "password": "horse", "ca_file": certificates.ca}
    web.answer = {START + 3600 * h: SERIES["price"][h % 4] for h in hours}
    series = {name: {"unit": "kW", "forecast": {"measurement": name}} for name in SERIES}
    series["price"] = {"unit": "EUR/kWh", "forecast": {"feed": "json", "url": web.url}}
    return Site.model_validate(
        {"version": 1, "name": "yard", "timezone": "UTC", "currency": "EUR", "buses": {"site": "electricity"}}
        | {"schedule": {"horizon": "4h"}, "control": {"scenarios": 2}, "influx": database.settings | login}
        | {"mqtt": broker.login("gridhelm") | {"home_assistant": True, "valid_for": "2min"}}
        | {"series": series}
        | {"assets": {name: asset | {"bus": "site"} for name, asset in ASSETS.items()}}
    )


@pytest.fixture(scope="package")
def hour(real_servers, tmp_path_factory, certificates):
    folder = tmp_path_factory.mktemp("hour")
    gateway = re.search(r"```text\n(user gateway.*?)```", MANUAL, re.DOTALL)[1].replace("campus", "yard")
    orders = "".join(f"topic write gridhelm/yard/{order}/set\n" for order in ("outage", "asset/+/+"))
    acl = f"\n{gateway}{orders}topic read gridhelm/yard/#\n"
    with (
        DeployedBroker(folder / "broker", certificates, USERS, more_acl=acl) as broker,
        InfluxDB(folder / "influx", admin=("admin", "staple"), tls=certificates) as database,
        WebServer() as web,
        session(MqttSettings(**broker.login("operator")), ["#"], timeout_s=60) as operator,
    ):
        site, problems, heard = yard(broker, database, web, certificates), set(), []
        with lockstep(site, folder / "state", START, MqttSettings(**broker.login("gateway"))) as run:

            def let_pass(minutes):
                for _ in range(minutes):
                    run.report()
                    run.run(60)
                    problems.update(problem["kind"] for problem in run.daemon.status["problems"])
                    heard.extend(operator.receive())

            let_pass(2)
            assert run.order("asset/battery/override/set", {"power_kw": 5, "for": "3min"})["accepted"]
            assert not run.order("asset/diesel/override/set", {"power_kw": 500})["accepted"]
            assert run.order("asset/oven/job/set", {"energy_kwh": 5, "for": "3h"})["accepted"]
            assert run.order("asset/grid/peak/set", {"peak_kw": 150})["accepted"]
            with session(MqttSettings(**broker.login("homeassistant")), timeout_s=60) as home_assistant:
                for _ in range(2):
                    home_assistant.publish("homeassistant/status", "online")
                assert home_assistant.flush(60)
            run.devices.reports_sent += 2  # so that the daemon is awaited until it has heard them
            let_pass(16)
            calm, tell = run.now - 60, run.devices.plant.tell
            run.devices.plant.tell = lambda name, *order: name == "battery" or tell(name, *order)
            assert run.order("outage/set", {"for": "1h"})["accepted"]
            let_pass(17)
        assert operator.wait(60, lambda: heard.extend(operator.receive()) or b"offline" in heard[-1].payload)
        yield Hour(site, database, calm, run.now, problems, heard)
