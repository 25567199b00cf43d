"""Loads a YAML file into a pydantic model."""

import os
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridhelm.adapters.config.yaml_errors import describe, locate
from gridhelm.adapters.config.yaml_tree import VARIABLE, Node, read_tree, resolve_scalar
from gridhelm.models.core.errors import InputError

ModelT = TypeVar("ModelT", bound=BaseModel)


def load_model(path: Path, model: type[ModelT]) -> ModelT:
    """The file's content, with `${NAME}` taken from the environment and paths made absolute."""
    return validate(path, read_expanded(path), model)


def read_expanded(path: Path) -> Node:
    return expand(read_tree(path), path)


def expand(root: Node, path: Path) -> Node:
    for node in root.walk():
        if isinstance(node.value, str):
            node.value = _substituted(node, path)
    return root


def _substituted(node: Node, path: Path) -> str:
    def substitute(match: re.Match[str]) -> str:
        if match[0].startswith("$$"):
            return match[0][1:]
        if match[1] not in os.environ:
            raise InputError(f"{path}, line {node.line}: the environment variable {match[1]} is not set. Set it.")
        return os.environ[match[1]]

    return re.sub(rf"\$?{VARIABLE.pattern}", substitute, node.value)


def validate(path: Path, root: Node, model: type[ModelT]) -> ModelT:
    respelt: set[Node] = set()
    while True:
        try:
            validated: ModelT = _with_absolute_paths(model.model_validate(root.plain()), path.absolute().parent)
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_input=False)
        else:
            return validated
        if not sum(_respell(locate(root, error).node, error, respelt) for error in errors):
            raise InputError(describe(path, root, model, errors))


def _respell(node: Node, error: ErrorDetails, respelt: set[Node]) -> bool:
    """YAML types a scalar by its looks. Where the key wants the other type, `bus: 1` is a name and "0.3" a number."""
    if node.text is None or node.value is None or node in respelt or error["type"] == "extra_forbidden":
        return False
    if isinstance(node.value, str):
        number = resolve_scalar(node.value.strip())
        if node.secret or type(number) not in (int, float):
            return False
        node.value = number
    elif error["type"] in ("string_type", "path_type", "model_type"):
        node.value = node.text
    else:
        return False
    respelt.add(node)
    return True


def resolve_path(written: Path, folder: Path) -> Path:
    """A path relative to the file that names it. One written on Windows may have backslashes."""
    path = folder / os.path.expanduser(written)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if "\\" in str(written) and not os.path.lexists(path):
        return folder / str(written).replace("\\", "/")
    return path


def _with_absolute_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return resolve_path(value, folder)
    if isinstance(value, BaseModel):
        fields = {name: getattr(value, name) for name in value.model_fields_set}
        resolved = _with_absolute_paths(fields, folder)
        return value if resolved is fields else value.model_copy(update=resolved)
    if isinstance(value, dict):
        entries = {key: _with_absolute_paths(item, folder) for key, item in value.items()}
        return value if all(entries[key] is item for key, item in value.items()) else entries
    if isinstance(value, list | tuple):
        items = [_with_absolute_paths(item, folder) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else type(value)(items)
    return value
