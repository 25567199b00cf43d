"""Holds a dashboard against Grafana's published schema, as `grafana-foundation-sdk` gives it in annotated classes.

The SDK's own `from_json` checks nothing, so its annotations are walked here. Grafana fills in what is left out.
"""

import re
from enum import Enum
from functools import cache
from typing import Literal, Union, get_args, get_origin, get_type_hints

from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common, dashboard, stat, statetimeline, table, timeseries

PLUGINS = {"stat": stat, "state-timeline": statetimeline, "table": table, "timeseries": timeseries}
OPEN = (object, Dataquery, dashboard.AnnotationTarget)
"""The schema leaves a query to its data source, and InfluxDB's publishes none."""
UNPUBLISHED = {statetimeline.FieldConfig: {"span_nulls": float}}
"""Read by `prepareTimelineFields` in Grafana's source."""


@cache
def keys_of(model):
    hints = {name.removesuffix("_val"): hint for name, hint in get_type_hints(model).items()}
    hints |= UNPUBLISHED.get(model, {})
    return {re.sub("_(.)", lambda match: match[1].upper(), name): hint for name, hint in hints.items()}


def faults(value, hint, path):
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in OPEN:
        return []
    if origin is Union:
        tried = [faults(value, each, path) for each in arguments if value is None or each is not type(None)]
        return min(tried, key=len)
    if origin is list and isinstance(value, list):
        return [fault for index, item in enumerate(value) for fault in faults(item, arguments[0], f"{path}[{index}]")]
    if origin is dict and isinstance(value, dict):
        return [fault for key, item in value.items() for fault in faults(item, arguments[1], f"{path}.{key}")]
    if origin is Literal or (isinstance(hint, type) and issubclass(hint, Enum)):
        fits = value in (arguments or [member.value for member in hint])
    elif hasattr(hint, "to_json") and isinstance(value, dict):
        return list(_object_faults(value, hint, path))
    else:
        fits = type(value) is hint or (hint is float and type(value) is int)
    return [] if fits else [f"{path} cannot be {value!r}"]


def _object_faults(value, model, path):
    for key, item in value.items():
        if key in keys_of(model):
            yield from faults(item, keys_of(model)[key], f"{path}.{key}")
        else:
            yield f"{path} has no key {key}"
    is_tagged = model in (dashboard.RowPanel, *_members(dashboard.ValueMapping))
    if is_tagged and value.get("type") != model().to_json()["type"]:
        yield f"{path} is no {model.__name__}"


def _members(union):
    return [getattr(dashboard, member.__forward_arg__) for member in get_args(union)]


def dashboard_faults(document):
    found = faults(document, dashboard.Dashboard, "dashboard")
    for panel in document["panels"]:
        if (plugin := PLUGINS.get(panel["type"])) is None:
            found.append(f"{panel['title']} is of no known type")
            continue
        custom, config = getattr(plugin, "FieldConfig", common.HideableFieldConfig), panel["fieldConfig"]
        found += faults(panel["options"], plugin.Options, f"{panel['title']}: options")
        found += faults(config["defaults"].get("custom", {}), custom, f"{panel['title']}: custom")
        for change in (change for override in config["overrides"] for change in override["properties"]):
            section, _, key = change["id"].rpartition(".")
            found += faults({key: change["value"]}, custom if section else dashboard.FieldConfig, panel["title"])
    return found
