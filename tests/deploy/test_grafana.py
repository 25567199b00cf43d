"""Every query of the dashboards and alerts, on a real InfluxDB that the real daemon filled."""

import re

import pytest

from tests.deploy import grafana
from tests.deploy.grafana import DASHBOARDS

pytestmark = pytest.mark.xdist_group("hour")

TARGETS = [
    pytest.param(name, panel, target, id=f"{name}: {panel['title']} {target['refId']}")
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    for target in panel.get("targets", [])
]


def show(hour, dashboard, query, now=None, site="yard", assets=None):
    return grafana.show(hour.database, dashboard, query, now or hour.stopped, site, assets or hour.site.assets)


def rows_of(hour, title, index=0, **view):
    return show(hour, "overview", grafana.panel("overview", title)["targets"][index]["query"], **view)


@pytest.mark.parametrize(("dashboard", "panel", "target"), TARGETS)
def test_each_panel_has_rows_for_its_site_alone(hour, dashboard, panel, target):
    assert target["rawQuery"]
    assert panel["datasource"]["uid"] == grafana.DATASOURCE["uid"]
    rows = show(hour, dashboard, target["query"])
    assert rows
    assert all(value is not None for row in rows for key, value in row.items() if key != "asset")
    if dashboard == "overview" and "gridhelm_plan" in target["query"]:
        assert max(row["time"] for row in rows) > hour.stopped + 3 * 3600
    assert show(hour, dashboard, target["query"], site="yar") == []


@pytest.mark.parametrize("dashboard", DASHBOARDS)
def test_variables_and_annotations(hour, dashboard):
    variables = {variable["name"]: variable["query"] for variable in DASHBOARDS[dashboard]["templating"]["list"]}
    assert {row["value"] for row in show(hour, dashboard, variables["site"])} == {"yard"}
    assert {row["value"] for row in show(hour, dashboard, variables["asset"])} == set(hour.site.assets)
    overrides, others = (
        show(hour, dashboard, annotation["target"]["query"])
        for annotation in DASHBOARDS[dashboard]["annotations"]["list"]
    )
    assert {row["asset"] for row in overrides} == {"battery", "diesel"}
    assert {"start", "commitment", "outage", "problem", "stop"} <= {row["kind"] for row in others}


def test_the_overview_shows_what_happened(hour):
    power = {row["time"]: row["mean"] for row in rows_of(hour, "Power", assets=["battery"])}
    assert power[min(power) + 180] == pytest.approx(5)  # the override
    assert [row["mean"] for row in rows_of(hour, "Prices")[:5]] == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.2])
    assert [rows_of(hour, "Status", now=now)[0]["last"] for now in (hour.calm, hour.stopped)] == ["online", "degraded"]
    imports = [row["mean"] for row in rows_of(hour, "Power", assets=["grid"]) if row["time"] < hour.calm]
    assert rows_of(hour, "Cost today", now=hour.calm)[0]["last"] == pytest.approx(0.1 * sum(imports) / 60, rel=0.05)
    (demand,) = rows_of(hour, "Demand charges")
    assert [demand[key] for key in ("charge", "measured_kw", "billed_kw", "cost")] == ["facilities", 150, 200, 200]
    assert {row["asset"] for row in rows_of(hour, "Why")} == set(hour.site.assets) - {"grid"}


def test_each_alert_fires_when_it_should_and_not_before(hour):
    def firing(now):
        return grafana.firing(hour.database, now)

    assert firing(hour.calm) == set()
    assert firing(hour.stopped) == {(title, "yard") for title in ("Degraded", "Load shed", "Device not following")}
    assert firing(hour.stopped + 8 * 60) == {("No heartbeat", "yard")}
    assert firing(hour.stopped + 2 * 86400) == {("No heartbeat", None)}


def test_what_the_manual_says_is_recorded(hour):
    manual = (grafana.FILES.parents[1] / "docs/influxdb.md").read_text(encoding="utf-8")
    table = re.findall(r"(?m)^\| `(gridhelm_\w+)` \|.*\|(.*)\|$", manual)
    assert len(table) == 6
    for measurement, fields in table:
        recorded = {row["fieldKey"] for row in hour.database.query(f"SHOW FIELD KEYS FROM {measurement}")}
        assert set(re.findall(r"`(\w+)`", fields)) - recorded == set()
    (query,) = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    assert hour.database.query(grafana.expand(query.replace("campus", "yard"), hour.stopped, 0, 0))
