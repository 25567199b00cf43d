"""Puts the prices of each grid's `tariff` into the site file's tree, as if they had been written there."""

from pathlib import Path
from typing import Any

from gridhelm.adapters.config.yaml_file import validate
from gridhelm.adapters.config.yaml_tree import Node
from gridhelm.models.core.errors import InputError
from gridhelm.models.tariffs.rate import Tariff


def read_tariffs(path: Path, root: Node) -> None:
    """What is wrong with the tree's shape is left for the site's own validation to name."""
    assets = root.entries["assets"].entries if "assets" in root.entries else {}
    types = {name: asset.entries["type"].value for name, asset in assets.items() if "type" in asset.entries}
    has_supply = any(kind not in ("grid", "load", "job", "line") for kind in types.values())
    currency = str(root.entries["currency"].value) if "currency" in root.entries else "USD"
    for name, kind in types.items():
        if kind == "grid" and (section := assets[name].entries.get("tariff")) and section.value is not None:
            place = f"{path}, line {assets[name].key_lines.get('tariff', section.line)}: assets.{name}.tariff"
            assets[name] = _with_rate(path, place, assets[name], currency, has_supply=has_supply)


def _with_rate(path: Path, place: str, grid: Node, currency: str, *, has_supply: bool) -> Node:
    """A new node, since an alias may share the old one."""
    from gridhelm.adapters.urdb import Customer, grid_keys, read_record

    section = grid.entries["tariff"]
    for key in ("import_price", "demand_charges"):
        if key in grid.entries:
            raise InputError(f"{place}: it stands for '{key}', which is given too. Remove one of them.")
    if "urdb" not in section.entries or "rate" in section.entries:
        raise InputError(f"{place}: write it as {{urdb: FILE}}, with the file of one rate.")
    tariff = validate(path, section, Tariff)
    try:
        record = read_record(tariff.urdb)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    billing_day = grid.entries["billing_day"].value if "billing_day" in grid.entries else 1
    customer = Customer(currency, has_supply, "export_price" in grid.entries, billing_day == 1)
    try:
        keys = grid_keys(record, tariff, customer)
    except InputError as error:
        raise InputError(f"{place}: {tariff.urdb}: {error}") from None
    added = _node(keys, section.line).entries
    added["tariff"] = Node(section.line, section.entries | {"rate": added.pop("rate")}, None, section.key_lines)
    return Node(grid.line, grid.entries | added, None, dict.fromkeys(added, section.line) | grid.key_lines)


def _node(value: Any, line: int) -> Node:
    if isinstance(value, dict):
        return Node(line, {key: _node(item, line) for key, item in value.items()}, None, dict.fromkeys(value, line))
    return Node(line, [_node(item, line) for item in value] if isinstance(value, list) else value)
