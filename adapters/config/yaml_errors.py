"""Turns pydantic's errors into messages that name the file, the line, the key, the value and the mend."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from gridhelm.adapters.config.yaml_tree import VARIABLE, Node, comma_mend
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.assets import ASSET_TYPES, Asset
from gridhelm.models.core.errors import KeyPath, SpecError, suggest

MOST_REPORTED = 10

_NUMBER_ERRORS = {"float_parsing", "float_type", "int_parsing", "int_type"}
_SENTENCES = {
    **dict.fromkeys(_NUMBER_ERRORS, "a number is needed here"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "write true or false"),
    **dict.fromkeys(("string_type", "path_type"), "text is needed here"),
    **dict.fromkeys(("list_type", "tuple_type"), "a list is needed here, such as [a, b]"),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "'key: value' entries are needed here"),
    "finite_number": "a finite number is needed here",
    "int_from_float": "a whole number is needed here",
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than": "it must be below {lt:g}",
    "less_than_equal": "it must be at most {le:g}",
    "too_short": "it needs at least {min_length} entry",
    "too_long": "it may have at most {max_length} entries",
}


@dataclass(frozen=True)
class Place:
    """The deepest part of the file that an error's location reaches."""

    node: Node
    line: int
    keys: KeyPath

    def __str__(self) -> str:
        return printable("".join(f"[{key}]" if isinstance(key, int) else f".{key[:64]}" for key in self.keys)[1:])


def locate(root: Node, error: ErrorDetails) -> Place:
    """Follows an error's location through the file, past the union tags that pydantic puts in it."""
    cause = error.get("ctx", {}).get("error")
    keys = (*error["loc"], *(cause.path if isinstance(cause, SpecError) else ()))
    return follow(root, (*keys, "type", "feed") if error["type"] == "union_tag_invalid" else keys)


def follow(root: Node, keys: KeyPath) -> Place:
    place = Place(root, root.line, ())
    for key in keys:
        entries = place.node.value
        if isinstance(entries, dict) and key in entries:
            place = Place(entries[key], place.node.key_lines[str(key)], (*place.keys, key))
        elif isinstance(entries, list) and isinstance(key, int) and key < len(entries):
            place = Place(entries[key], entries[key].line, (*place.keys, key))
    return place


def describe(path: Path, root: Node, model: type[BaseModel], errors: Sequence[ErrorDetails]) -> str:
    found: dict[tuple[int, str], None] = {}
    # A misspelt key is also a missing one, which need not be said twice.
    meant = {
        (*error["loc"][:-1], key)
        for error in errors[:200]
        if error["type"] == "extra_forbidden"
        for key in _nearest_keys(root, model, locate(root, error))[:1]
    }
    # Nor that a list is too short without its faulty entries.
    lists = {error["loc"][:-1] for error in errors[:200]}
    for error in errors[:200]:
        if error["loc"] not in {"missing": meant, "too_short": lists}.get(error["type"], ()):
            place = locate(root, error)
            found[place.line, _sentence(root, model, place, error)] = None
    lines = [f"{path}, line {line}: {sentence}" for line, sentence in sorted(found)]
    if len(lines) > MOST_REPORTED:
        lines[MOST_REPORTED:] = ["... and more."]
    return "\n".join(lines)


def _sentence(root: Node, model: type[BaseModel], place: Place, error: ErrorDetails) -> str:
    kind, node, subject = error["type"], place.node, str(place) or "the file"
    if kind == "extra_forbidden":
        nearest = _nearest_keys(root, model, place)
        known = ", ".join(_known_keys(root, model, place.keys[:-1]))
        mend = f"Did you mean '{nearest[0]}'?" if nearest else f"The keys here are: {known}."
        return f"{subject} is no known key. {mend}"
    if kind in ("missing", "union_tag_not_found"):
        return f"{subject} lacks the key '{error['loc'][-1] if kind == 'missing' else 'type'}'. Add it."
    if node.value is None and node.text is not None:
        return f"{subject} has no value. Give it one, or remove the key."
    reason = printable(_reason(node, error))
    if node.text is not None and (node.secret or VARIABLE.search(node.text)) and str(node.value):
        reason = re.sub(rf"(?<!\w){re.escape(str(node.value))}(?!\w)", "...", reason)
    reason = re.sub(r"(?<=://)[^/\s]*@", "...@", reason)
    shown = "" if error["loc"][-1:] == ("[key]",) else _shown(node)
    return f"{subject}{shown}: {reason}{'' if reason.endswith(('.', '?')) else '.'}"


def _shown(node: Node) -> str:
    if node.text is None or node.secret:
        return ""
    return " is " + quote(re.sub(r"(?<=//).*@|^[^/]*:.*@|(?<=\?).*", "...", node.text))  # URLs may hold credentials


def _reason(node: Node, error: ErrorDetails) -> str:
    kind, context, text = error["type"], error.get("ctx", {}), str(node.value)
    # Where a key takes a number or a series, a mistyped number fails as a series' name.
    if node.text is not None and not node.secret and (kind in _NUMBER_ERRORS or "<series>" in error["loc"]):
        if re.fullmatch(r"[-+]?\d[\d.]*[,' ][\d.,' ]*\d", text):
            return f"this is no number. {comma_mend(text)}"
        if number := re.fullmatch(r"([-+]?\d[\d.]*) ?[^\d\s.]\S*", text):
            return f"write the number alone, as {number[1]}, in the unit that the key names"
    if node.text and node.text[0] in "\u201c\u201d\u201e\u2018\u2019":
        return 'these are typographic quotes. Use straight ones: "'
    if kind in ("literal_error", "enum", "union_tag_invalid"):
        expected = context.get("expected") or context["expected_tags"]
        choices = re.findall(r"'([^']*)'", expected)
        return f"this is not known. {suggest(text.lower(), choices)}" if choices else f"it must be {expected}"
    if kind == "string_pattern_mismatch":
        return f"it must have the form {context['pattern']}"
    if kind in _SENTENCES and all(isinstance(context.get(bound, 0), int | float) for bound in ("gt", "ge", "lt", "le")):
        return _SENTENCES[kind].format(**context)
    return str(context["error"]) if kind == "value_error" else error["msg"][:1].lower() + error["msg"][1:]


def _nearest_keys(root: Node, model: type[BaseModel], place: Place) -> list[str]:
    word, present = str(place.keys[-1]).lower(), follow(root, place.keys[:-1]).node.value
    unused = [key for key in _known_keys(root, model, place.keys[:-1]) if key not in present]
    return get_close_matches(word, unused) or [key for key in unused if key.startswith(word)]


def _known_keys(root: Node, model: type[BaseModel], keys: KeyPath) -> list[str]:
    """The keys of the section at `keys`. Of a union's members, the one that fits the section best is meant."""
    annotation: Any = model
    for depth in range(len(keys) + 1):
        entries = follow(root, keys[:depth]).node.plain() if depth else root.value
        members = list(_members(annotation))
        sections = [member for member in members if isinstance(member, type) and issubclass(member, BaseModel)]
        if sections and isinstance(entries, Mapping):
            fields = _fields(max(sections, key=lambda section: _fit(section, entries)))
            if depth == len(keys):
                return list(fields)
            annotation = fields.get(str(keys[depth]))
        else:
            container = next((member for member in members if get_origin(member) in (dict, list, tuple)), None)
            annotation = get_args(container)[get_origin(container) is dict] if container else None
    return []


def _fields(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def _fit(section: type[BaseModel], entries: Mapping[str, Any]) -> tuple[bool, int]:
    fields = _fields(section)
    is_named = any(entries.get(key) in get_args(fields.get(key)) for key in ("type", "feed"))
    return is_named, len(fields.keys() & entries.keys())


def _members(annotation: Any) -> Iterator[Any]:
    """The types in a union, without their `Annotated` wrappers."""
    if annotation is Asset:
        yield from ASSET_TYPES.values()
    elif get_origin(annotation) in (None, dict, list, tuple):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _members(argument)
