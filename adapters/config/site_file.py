"""Loads a site file."""

from pathlib import Path

from gridhelm.adapters.config.yaml_file import read_expanded, resolve_path, validate
from gridhelm.adapters.config.yaml_tree import Node
from gridhelm.adapters.text_file import MEGABYTE, decode, read_bytes
from gridhelm.models.core.errors import InputError
from gridhelm.models.site import Site

SECRET_SECTIONS = ("influx", "mqtt")
SECRET_KEYS = ("password", "token")


def load_site(path: Path) -> Site:
    """The validated site, with absolute paths and its secrets read."""
    root = read_expanded(path)
    for name in SECRET_SECTIONS:
        section = root.value.get(name) if isinstance(root.value, dict) else None
        for key in SECRET_KEYS:
            if section and isinstance(section.value, dict) and f"{key}_file" in section.value:
                _read_secret(path, name, section, key)
    return validate(path, root, Site)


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
