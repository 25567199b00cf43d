"""Every query of the dashboards and alerts, on a real InfluxDB that the real daemon filled."""

import json
import re
from itertools import groupby

import pytest

from tests.deploy import grafana
from tests.deploy.grafana import DASHBOARDS
from tests.deploy.grafana_schema import dashboard_faults

pytestmark = pytest.mark.xdist_group("hour")

TARGETS = [
    pytest.param(name, panel, target, id=f"{name}: {panel['title']} {target['refId']}")
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    for target in panel.get("targets", [])
]
OVER_TIME = [each for each in TARGETS if "$__interval" in each.values[2]["query"]]
RECORDS_OVER_TIME = [each for each in OVER_TIME if "gridhelm_plan" not in each.values[2]["query"]]


def show(hour, dashboard, query, now=None, site="yard", assets=None):
    """Without the rows of empty intervals."""
    rows = grafana.show(hour.database, dashboard, query, now or hour.stopped, site, assets or hour.site.assets)
    return [row for row in rows if "fill(null)" not in query or None not in row.values()]


def drawn(hour, panel, target, now, back, interval):
    start = now - grafana.seconds(back)
    return grafana.drawn(hour.database, panel, target, now, start, interval, "yard", hour.site.assets)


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
def test_a_dashboard_fits_grafanas_schema(dashboard):
    assert dashboard_faults(DASHBOARDS[dashboard]) == []
    ids = [panel["id"] for panel in DASHBOARDS[dashboard]["panels"]]
    assert len(set(ids)) == len(ids)


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ('"type": "timeseries"', '"type": "time-series"', "Power is of no known type"),
        ('"gridPos"', '"gridpos"', "has no key gridpos"),
        ('"w": 4', '"w": "4"', "gridPos.w cannot be '4'"),
        ('"stepAfter"', '"step"', "Power: custom.lineInterpolation cannot be 'step'"),
        ('"graphMode": "none"', '"graphMode": "off"', "Status: options.graphMode cannot be 'off'"),
        ('"custom.lineStyle"', '"custom.style"', "Power has no key style"),
        ('"type": "value"', '"type": "values"', "mappings[0] is no ValueMap"),
        ('"mode": "absolute"', '"mode": "relative"', "thresholds.mode cannot be 'relative'"),
    ],
)
def test_a_wrong_panel_does_not_fit_the_schema(right, wrong, fault):
    (found,) = dashboard_faults(json.loads(json.dumps(DASHBOARDS["overview"]).replace(right, wrong, 1)))
    assert fault in found


@pytest.mark.parametrize(("dashboard", "panel", "target"), RECORDS_OVER_TIME)
def test_nothing_is_drawn_on_once_the_daemon_is_dead(hour, dashboard, panel, target):
    spans = drawn(hour, panel, target, hour.stopped + 3600, "2h", "20s")
    if panel["title"] == "Status over time":
        assert [value for value, _ in groupby(value for _, _, value in spans)] == [-1, 0, 1, -1]
        spans = [span for span in spans if span[2] != -1]
    assert hour.stopped - 900 <= max(end for _, end, _ in spans) <= hour.stopped + 120


@pytest.mark.parametrize(("dashboard", "panel", "target"), [each for each in TARGETS if each not in OVER_TIME])
def test_no_present_figure_outlives_the_daemon_or_is_green_without_it(hour, dashboard, panel, target):
    if panel["title"] != "Events":
        assert (
            show(hour, dashboard, target["query"], now=hour.stopped + (180 if panel["type"] == "stat" else 900)) == []
        )
    if panel["type"] == "stat":  # no value takes the colour of the lowest threshold
        assert panel["fieldConfig"]["defaults"]["thresholds"]["steps"][0]["color"] in ("red", "text")


def test_a_range_of_a_year_draws_lines(hour):
    """Days of a second site are added, since a line needs two of the range's intervals."""
    times = range(hour.stopped - 4 * 86400, hour.stopped, 3600)
    hour.database.write(f"gridhelm_telemetry,site=dock,asset=grid power_kw=1 {time}" for time in times)
    panel, start = grafana.panel("overview", "Power"), hour.stopped - 365 * 86400
    spans = grafana.drawn(hour.database, panel, panel["targets"][0], hour.stopped, start, "12h", "dock", ["grid"])
    assert sum(end - start for start, end, _ in spans) == 4 * 86400
    assert "insertNulls" not in json.dumps(DASHBOARDS)  # which breaks every line once the interval passes it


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
    for target in (annotation["target"] for annotation in DASHBOARDS[dashboard]["annotations"]["list"]):
        assert {target[f"{part}Column"] for part in ("title", "text", "tags")} == overrides[0].keys() - {"time"}


def test_the_overview_shows_what_happened(hour):
    power = {row["time"]: row["mean"] for row in rows_of(hour, "Power", assets=["battery"])}
    assert power[min(power) + 180] == pytest.approx(5)  # the override
    assert [row["mean"] for row in rows_of(hour, "Prices")[:5]] == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.2])
    assert [rows_of(hour, "Status", now=now)[0]["last"] for now in (hour.calm, hour.stopped)] == ["online", "degraded"]
    readings = rows_of(hour, "Power", assets=["grid"])  # each is of the minute before it
    imports = [row["mean"] for row in readings if row["time"] <= hour.calm]
    assert rows_of(hour, "Cost today", now=hour.calm)[0]["last"] == pytest.approx(0.1 * sum(imports) / 60, rel=0.05)
    emitted_kg = rows_of(hour, "Emissions today", now=hour.calm)[0]["last"]
    assert emitted_kg == pytest.approx(0.4 * sum(imports) / 60, rel=0.05)
    (demand,) = rows_of(hour, "Demand charges")
    assert [demand[key] for key in ("charge", "measured_kw", "billed_kw", "cost")] == ["facilities", 150, 200, 200]
    assert {row["asset"] for row in rows_of(hour, "Why")} == set(hour.site.assets) - {"grid"}


def test_each_alert_fires_when_it_should_and_not_before(hour):
    def firing(now):
        return grafana.firing(hour.database, now)

    assert firing(hour.calm) == set()
    assert firing(hour.stopped) == {(title, "yard") for title in ("Degraded", "Load shed", "Device not following")}
    assert firing(hour.stopped + 8 * 60) == {
        (title, "yard") for title in ("No heartbeat", "Degraded", "Device not following")
    }
    assert firing(hour.stopped + 23 * 3600) >= {("No heartbeat", "yard"), ("Long silence", "yard")}
    assert firing(hour.stopped + 2 * 86400) == {("No heartbeat", None), ("Long silence", "yard")}
    assert "OK" not in {rule[state] for rule in grafana.ALERTS["rules"] for state in ("noDataState", "execErrState")}


def test_what_the_manual_says_is_recorded(hour):
    manual = (grafana.FILES.parents[1] / "docs/influxdb.md").read_text(encoding="utf-8")
    table = re.findall(r"(?m)^\| `(gridhelm_\w+)` \|.*\|(.*)\|$", manual)
    assert len(table) == 6
    for measurement, fields in table:
        recorded = {row["fieldKey"] for row in hour.database.query(f"SHOW FIELD KEYS FROM {measurement}")}
        assert set(re.findall(r"`(\w+)`", fields)) - recorded == set()
    (query,) = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    assert hour.database.query(grafana.expand(query.replace("campus", "yard"), hour.stopped, 0, 0))
