"""Pages are read back with an HTML parser, and their charts by the figures that they show under the pointer."""

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from gridhelm.adapters.reports.dispatch import Episode, flow_traces
from gridhelm.adapters.reports.output import check_destination
from gridhelm.adapters.reports.page import Bars, PageTable, Section, Tile, write_page
from gridhelm.adapters.reports.schedule import write_report
from gridhelm.adapters.reports.spreadsheet import write_csv
from gridhelm.adapters.reports.time_chart import TimeAxis
from gridhelm.adapters.reports.xy_chart import Curve, xy_chart
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.plan import Plan, Violation
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.site import Site

START = 1792879200  # 2026-10-25 00:00 in Berlin, a day of 25 hours
GRID = {"type": "grid", "bus": "site", "import_price": "price"}
HOUSE = {"type": "load", "bus": "site", "demand": 20}
BATTERY = {"type": "storage", "bus": "site", "capacity_kwh": 10, "max_charge_kw": 10, "max_discharge_kw": 10}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links, self.charts = [], [], [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self.links += [attributes[key] for key in ("src", "href", "xlink:href") if key in attributes]
        if "data-readout" in attributes:
            rows = json.loads(attributes["data-readout"])["rows"]
            self.charts.setdefault(attributes["aria-label"], {label: values for label, _, values in rows})

    def handle_data(self, data):
        self.texts.append(data.strip())


def site_of(assets, buses=(), file="x.csv"):
    return Site.model_validate(
        {"version": 1, "name": "s", "timezone": "Europe/Berlin", "currency": "EUR", "assets": assets}
        | {"buses": {"site": "electricity", **dict(buses)}}
        | {"series": {"price": {"unit": "EUR/kWh", "forecast": {"file": file, "column": "price"}}}}
    )


def solved(site, prices):
    timeline = Timeline.regular(START, START + 3600 * len(prices), 3600, site.zone)
    return plan_day_ahead(site, timeline, {"price": np.array(prices)}, Limits(1e-6, 30))


@pytest.fixture(scope="module")
def home():
    site = site_of({"grid": GRID, "-house": HOUSE, "battery": BATTERY | {"soc_final_pct": 0}})
    return site, solved(site, [0.1, 0.2, 0.3, 0.4])


def test_a_page_shows_the_dispatch_the_store_the_prices_and_the_bill(home, tmp_path):
    site, plan = home
    episodes = [Episode("override", START, START + 3600)]
    write_report(tmp_path / "a.html", site, plan, title="Plan", comparison={"idle": 20}, episodes=episodes)
    page = Page(tmp_path / "a.html")
    assert page.charts == {
        "electricity": {"-house": [-20] * 4, "grid": [30, 20, 20, 10], "battery": [-10, None, None, 10]},
        "Prices": {"grid import": [0.1, 0.2, 0.3, 0.4]},
        "State of charge": {"battery": [100, 100, 100, 0]},
        "Running total": {"cost": [3, 7, 13, 17]},
    }
    assert {"17.00", "Saving", "3.00", "15.0 % against doing nothing", "override"} <= set(page.texts)
    assert [link for link in page.links if not link.startswith(("#", "data:"))] == []


def test_emissions_get_a_tile(tmp_path):
    site = site_of({"grid": GRID | {"co2_kg_per_kwh": 0.4}, "house": HOUSE})
    write_report(tmp_path / "a.html", site, solved(site, [0.1, 0.2]), title="Plan")
    assert {"Emissions", "16", "kg CO₂"} <= set(Page(tmp_path / "a.html").texts)


def test_all_text_stays_text(tmp_path):
    text = "</script><img src=x> & 'a' \"b\" $\\frac$ {{ 1 }}"
    chart = xy_chart(text, [Curve(text, [1, 2, 3], [1, np.inf, 2], "joined_dots")], x_title=text, unit=text)
    blocks = [chart, PageTable([text], [[text]], text), Bars(text, text, {text: -1})]
    write_page(tmp_path / "a.html", text, text, [Tile(text, text, text, text)], [Section(text, blocks, text)])
    page = Page(tmp_path / "a.html")
    assert page.texts.count(text) == 20
    assert "img" not in page.tags
    assert page.tags.count("script") == 1


def test_each_bus_of_a_hub_balances():
    chp = {"type": "converter", "bus": "site", "input": "gas", "efficiency": 0.4, "byproducts": {"heat": 0.5}}
    assets = {
        "grid": GRID | {"bus": "feeder"},
        "line": {"type": "line", "from": "feeder", "to": "site", "efficiency": 0.8, "max_kw": 99},
        "gas": GRID | {"bus": "gas", "import_price": 0.02},
        "chp": chp | {"max_kw": 12},
        "house": HOUSE,
        "radiators": HOUSE | {"bus": "heat", "demand": 5},
    }
    site = site_of(assets, {"feeder": "electricity", "gas": "gas", "heat": {"carrier": "heat", "vent": True}})
    plan = solved(site, [0.3])

    def flows(*buses):
        return pytest.approx({trace.label: trace.values[0] for trace in flow_traces(site, plan, buses)})

    assert flows("site") == {"house": -20, "line": 8, "chp": 12}
    assert flows("site", "feeder") == {"house": -20, "grid": 10, "line losses": -2, "chp": 12}
    assert flows("gas") == {"gas": 30, "chp": -30}
    assert flows("heat") == {"radiators": -5, "chp": 15, "vented": -10}


def test_three_months_are_shown_as_means_with_the_worst_days_in_detail(tmp_path):
    site = site_of({"grid": GRID, "house": HOUSE})
    timeline = Timeline.regular(START, START + 92 * 86400, 900, site.zone)
    power_kw = np.random.default_rng(0).uniform(10, 30, len(timeline))
    columns = {"power_kw": power_kw, "shift_kw": 0 * power_kw, "shed_kw": 0 * power_kw}
    misses = [Violation("house", "shed", moment, moment + 900, 1, "short") for moment in timeline.starts[4000:4060]]
    plan = Plan(timeline, {"grid": columns, "house": columns}, series={"price": power_kw / 100})
    write_report(tmp_path / "a.html", site, replace(plan, violations=tuple(misses)), title="Backtest")
    page = Page(tmp_path / "a.html")
    assert len(page.charts["electricity"]["grid"]) == 4 * 92
    assert "Every step around the first violation: Sat 05 Dec 2026, 15:00." in page.texts
    assert "And 10 more: --json lists them all." in page.texts
    assert (tmp_path / "a.html").stat().st_size < 300_000

    axis = TimeAxis(timeline)
    assert axis.mean(power_kw) @ np.diff(axis.edges) == pytest.approx(power_kw.sum() * 900)


def test_the_spreadsheet_has_a_row_a_step_and_no_formula(home, tmp_path):
    write_csv(tmp_path / "a.csv", *home)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["time"][11:] for row in rows[2:]] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert [row["battery.power_kw"] for row in rows] == ["-10", "0", "0", "10"]
    assert rows[0]["'-house.power_kw"] == "20"
    assert sum(float(row["grid.power_kw"]) * float(row["grid.import_price"]) for row in rows) == pytest.approx(17)


@pytest.mark.parametrize(
    ("name", "words"),
    [(".", "is a folder"), ("no/a.html", "no folder"), ("site.yaml", "site file"), ("prices.csv", "series 'price'")],
)
def test_a_destination_that_would_fail_or_replace_an_input_is_refused(tmp_path, name, words):
    (tmp_path / "prices.csv").write_text("time,price\n")
    with pytest.raises(InputError, match=words):
        check_destination(tmp_path / name, site_of({"grid": GRID}, file=tmp_path / "prices.csv"))
