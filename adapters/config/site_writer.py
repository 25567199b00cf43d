"""Writes a copy of a site file with a study's result in it."""

import io
import os
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events

from gridhelm.adapters.config.yaml_file import resolve_path
from gridhelm.adapters.config.yaml_tree import Node, read_tree, resolve_scalar
from gridhelm.models.core.errors import InputError, KeyPath

_INLINE_FROM_DEPTH = 3  # an asset's keys get a line each, and what they hold stays on that line


def check_new_site(path: Path | None) -> None:
    """Call it before the long work. A site file is written by hand, so none is ever replaced."""
    if path is None:
        return
    if os.path.lexists(path):
        raise InputError(f"--write-site: {path} exists, and is never replaced. Remove it, or choose another name.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        raise InputError(f"--write-site: there is no folder '{path.parent}'. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"--write-site: there is no permission to write in '{path.parent}'. Name another place.")


def write_site(path: Path, original: Path, additions: Mapping[KeyPath, Mapping[str, Any]], heading: str) -> None:
    """Adds entries to the sections that `additions` names. `${NAME}` stays as it is, and paths follow the copy."""
    root = _node(read_tree(original))  # a copy, in which no two places share a node through an alias
    _move_paths(root, original.absolute().parent, path.parent.resolve())
    for keys, entries in additions.items():
        section = root
        for key in keys:
            section = section.value.setdefault(key, Node(0, {}))
        section.value.update({name: _node(entry) for name, entry in entries.items()})
    text, yaml = io.StringIO(), YAML(pure=True)
    yaml.width = 4096
    document = [events.DocumentStartEvent(explicit=False), *_events(root, 0), events.DocumentEndEvent(explicit=False)]
    yaml.emit([events.StreamStartEvent(), *document, events.StreamEndEvent()], text)
    try:
        mode = stat.S_IMODE(original.stat().st_mode) | stat.S_IWUSR  # it may hold a password
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
            file.write(f"# {heading}\n{text.getvalue()}")
    except OSError as error:
        raise InputError(f"--write-site: {path} cannot be written: {error.strerror}.") from None


def _node(value: Any) -> Node:
    plain = value.value if isinstance(value, Node) else value
    if isinstance(plain, dict):
        return Node(0, {key: _node(item) for key, item in plain.items()})
    if isinstance(plain, list):
        return Node(0, [_node(item) for item in plain])
    if isinstance(value, Node):
        return Node(0, plain, value.text)
    return Node(0, plain, f"{plain:.12g}" if isinstance(plain, float) else str(plain).lower().replace("none", "null"))


def _move_paths(root: Node, old_folder: Path, new_folder: Path) -> None:
    series = root.value.get("series")
    sources = [source for entry in (series.children() if series else ()) for source in entry.children()]
    assets = root.entries["assets"].children() if "assets" in root.entries else ()
    tariffs = [asset.entries["tariff"] for asset in assets if "tariff" in asset.entries]
    for section in (*sources, *tariffs, *(root.value[name] for name in ("influx", "mqtt") if name in root.value)):
        for key, node in section.value.items() if isinstance(section.value, dict) else ():
            written = node.value if isinstance(node.value, str) else node.text
            is_path = (key in ("file", "urdb") or key.endswith("_file")) and node.value is not None
            if is_path and written and not written.startswith(("~", "$")) and not Path(written).is_absolute():
                target = resolve_path(Path(written), old_folder)
                node.value = os.path.relpath(target.parent.resolve() / target.name, new_folder)


def _events(node: Node, depth: int) -> Iterator[events.Event]:
    is_inline = depth >= _INLINE_FROM_DEPTH
    if isinstance(node.value, dict):
        is_inline = is_inline and not all(isinstance(item.value, dict) for item in node.value.values())
        yield events.MappingStartEvent(None, None, True, flow_style=is_inline)
        for key, item in node.value.items():
            yield _text(key)
            yield from _events(item, depth + 1)
        yield events.MappingEndEvent()
    elif isinstance(node.value, list):
        yield events.SequenceStartEvent(None, None, True, flow_style=True)
        for item in node.value:
            yield from _events(item, depth + 1)
        yield events.SequenceEndEvent()
    elif isinstance(node.value, str):
        yield _text(node.value)
    else:
        yield events.ScalarEvent(None, None, (True, True, True), node.text or "null")


def _text(text: str) -> events.ScalarEvent:
    """Quoted where it would be read as something else: by this loader, or as a sexagesimal by an older one."""
    is_plain = isinstance(resolve_scalar(text), str) and ":" not in text
    return events.ScalarEvent(None, None, (True, True, True), text, style=None if is_plain else '"')
