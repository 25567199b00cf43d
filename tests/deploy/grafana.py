"""Stands in for Grafana: it expands the macros of the shipped queries, and evaluates the alert rules."""

import json
import math
import operator
import re
from collections import defaultdict
from pathlib import Path

from ruamel.yaml import YAML

FILES = Path(__file__).parents[2] / "deploy/grafana"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FILES.glob("dashboards/*.json"))}
(DATASOURCE,) = YAML(typ="safe").load(FILES / "provisioning/datasources/gridhelm.yaml")["datasources"]
(ALERTS,) = YAML(typ="safe").load(FILES / "provisioning/alerting/gridhelm.yaml")["groups"]
TAGS = ("asset", "charge", "series")


def seconds(duration):
    return int(duration[:-1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[duration[-1]]


def panel(dashboard, title):
    (found,) = [panel for panel in DASHBOARDS[dashboard]["panels"] if panel["title"] == title]
    return found


def expand(query, now, start, end, site="", assets=(), interval="1m"):
    for macro, text in {
        "$timeFilter": f"time >= {start * 1000}ms and time <= {end * 1000}ms",
        "$__interval": interval,
        "$site": re.escape(site),
        "$asset": f"({'|'.join(map(re.escape, assets))})",
        "now()": f"{now}s",
    }.items():
        query = query.replace(macro, text)
    assert not re.search(r"\$\w", query), query
    return query


def show(server, dashboard, query, now, site, assets):
    """The rows that a query gives in its dashboard's default time range."""
    start, end = (now + seconds(DASHBOARDS[dashboard]["time"][edge][3:] or "0s") for edge in ("from", "to"))
    return server.query(expand(query, now, start, end, site, assets))


def drawn(server, panel, target, now, start, interval, site, assets):
    """The spans that a panel over time draws, as (start, end, value).

    A value stands until the next row, or in a state timeline until the range ends. A null ends it, unless the values
    on both sides are less than `spanNulls` apart.
    """
    config = panel["fieldConfig"]
    custom = dict(config["defaults"]["custom"])
    for override in config["overrides"]:
        if re.search(override["matcher"]["options"].strip("/"), target["alias"]):
            custom |= {change["id"].removeprefix("custom."): change["value"] for change in override["properties"]}
    interval = max(interval, panel.get("interval", "0s"), key=seconds)
    series = defaultdict(list)
    for row in server.query(expand(target["query"], now, start, now, site, assets, interval)):
        (column,) = row.keys() - {"time", *TAGS}
        series[tuple(map(row.get, TAGS))].append((row["time"], row[column]))
    spans = []
    for rows in series.values():
        for index, (time, value) in enumerate(rows):
            later = rows[index + 1 :]
            if value is None:
                continue
            known = next((moment for moment, other in later if other is not None), math.inf)
            if custom.get("drawStyle") == "points":
                spans.append((time, time, value))
            elif known - time < custom.get("spanNulls", 0) / 1000 or (later and later[0][0] == known):
                spans.append((time, known, value))
            elif panel["type"] == "state-timeline":
                spans.append((time, later[0][0] if later else now, value))
    return spans


def sites_in_breach(server, rule, now):
    """`None` among them stands for the alert without labels that a rule can raise when there are no data."""
    query, reduction, threshold = rule["data"]
    assert query["datasourceUid"] == DATASOURCE["uid"]
    assert query["model"]["rawQuery"]
    assert reduction["model"] == {"type": "reduce", "expression": query["refId"], "reducer": "last"}
    assert (threshold["model"]["expression"], rule["condition"]) == (reduction["refId"], threshold["refId"])
    span = query["relativeTimeRange"]
    rows = server.query(expand(query["model"]["query"], now, now - span["from"], now - span["to"]))
    if not rows:
        return {None} if rule["noDataState"] == "Alerting" else set()
    (column,) = rows[0].keys() - {"site", "time"}
    lasts = {row["site"]: row[column] for row in rows}
    evaluator = threshold["model"]["conditions"][0]["evaluator"]
    return {site for site, last in lasts.items() if getattr(operator, evaluator["type"])(last, *evaluator["params"])}


def firing(server, now):
    """The title and site of each alert whose condition held at every evaluation of its pending period."""
    alerts = set()
    for rule in ALERTS["rules"]:
        evaluations = range(now - seconds(rule["for"]), now + 1, seconds(ALERTS["interval"]))
        sites = set.intersection(*(sites_in_breach(server, rule, moment) for moment in evaluations))
        alerts |= {(rule["title"], site) for site in sites}
    return alerts
