"""Loads a site file."""

import logging
from collections.abc import Iterator
from pathlib import Path

from gridhelm.adapters.config.site_tariffs import read_tariffs
from gridhelm.adapters.config.yaml_file import expand, read_expanded, resolve_path, validate
from gridhelm.adapters.config.yaml_tree import Node, read_tree
from gridhelm.adapters.text_file import MEGABYTE, decode, read_bytes
from gridhelm.models.core.errors import InputError
from gridhelm.models.site import Site

log = logging.getLogger(__name__)

SECRET_SECTIONS = ("influx", "mqtt")
SECRET_KEYS = ("password", "token")


def load_site(path: Path) -> Site:
    """The validated site, with absolute paths and its secrets read."""
    site = _site(path, read_expanded(path))
    if site.resilience.needs_carrier and len(site.electric_carriers) > 1:
        doubt = f"'resilience' is about electricity, which could be {' or '.join(site.electric_carriers)}"
        log.warning("%s: %s. It holds for them all until 'resilience.carrier' says which is meant.", path, doubt)
    return site


def load_bridge_site(path: Path) -> Site:
    """With no secret but the broker's. What holds the others need not exist, and the series cannot be read."""
    root = read_tree(path)
    for name, section in _sections_with_secrets(root):
        if name != "mqtt":
            _withhold_secrets(section)
    return _site(path, expand(root, path))


def _site(path: Path, root: Node) -> Site:
    for name, section in _sections_with_secrets(root):
        for key in SECRET_KEYS:
            if f"{key}_file" in _entries(section):
                _read_secret(path, name, section, key)
        for node in headers.walk() if (headers := _entries(section).get("headers")) else ():
            node.secret = True
        if "feed" in _entries(section) and (url := _entries(section).get("url")):
            url.secret = True
    read_tariffs(path, root)
    return validate(path, root, Site)


def _entries(node: Node | None) -> dict[str, Node]:
    return node.entries if node else {}


def _sections_with_secrets(root: Node) -> Iterator[tuple[str, Node]]:
    yield from ((name, section) for name, section in _entries(root).items() if name in SECRET_SECTIONS)
    for name, series in _entries(_entries(root).get("series")).items():
        yield from ((f"series.{name}.{side}", one) for side, one in _entries(series).items() if "feed" in _entries(one))


def _withhold_secrets(section: Node) -> None:
    entries = _entries(section)
    entries.pop("headers", None)
    if "url" in entries:  # it may carry a key
        entries["url"] = Node(section.line, "https://withheld.invalid")
    for key in SECRET_KEYS:
        if secret := entries.pop(f"{key}_file", None) or entries.get(key):
            entries[key], section.key_lines[key] = Node(secret.line, "withheld", "", secret=True), secret.line


def _read_secret(path: Path, name: str, section: Node, key: str) -> None:
    """Replaces `<key>_file` by `<key>`, holding the file's content."""
    pointer = section.value.pop(f"{key}_file")
    place = f"{path}, line {pointer.line}: {name}.{key}_file"
    if key in section.value:
        raise InputError(f"{place}: '{key}' is given too. Remove one of them.")
    if not pointer.text or pointer.value is None:
        raise InputError(f"{place}: the path of a file is needed here.")
    secret_path = resolve_path(Path(str(pointer.value)), path.absolute().parent)
    try:
        secret = decode(read_bytes(secret_path, MEGABYTE)).strip("\n")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not secret:
        raise InputError(f"{place}: {secret_path} is empty. Write the {key} into it.")
    section.value[key], section.key_lines[key] = Node(pointer.line, secret, "", secret=True), pointer.line
