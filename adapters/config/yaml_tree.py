"""YAML 1.2 as a tree that remembers lines and spellings, built within limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from gridhelm.adapters.text_file import MEGABYTE, decode, quote, read_bytes
from gridhelm.models.core.errors import InputError

LARGEST_FILE = MEGABYTE
MOST_VALUES = 50_000  # after aliases are expanded
DEEPEST_NESTING = 32

VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}", re.ASCII)
# Braces end a plain value in `{password: ${NAME}}`, so private-use characters stand in for them while parsing.
_HIDDEN_BRACES, _BRACES = "\ue000\ue001", "{}"
_SECRET_KEY = re.compile(r"pass|pwd|token|secret|credential|(^|_)key$", re.IGNORECASE)
_CONSTANTS: dict[str, object] = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_QUOTED_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.){0,300}+"|'[^'\n]{0,300}+')|[\t\u00a0]""")
_SYNTAX_MENDS = {
    "escape": "A backslash is special between double quotes: use single quotes, or '/' in a path.",
    "mapping values are not allowed": "Check the indentation, the ':' on the line above, and quote values with ': '.",
    "cannot start any token": "Put the value in quotes, or remove the line if it is a code fence.",
    "expected ',' or": "Check for a missing comma or closing bracket.",
    "could not find expected ':'": "Write each entry as 'key: value', with a space after the colon.",
    "end of stream": "Close the quote or the bracket.",
}


@dataclass(eq=False)
class Node:
    line: int
    value: Any
    """A scalar, a list of nodes, or a dict of nodes. Keys are always text, so `1:` and `no:` are names."""
    text: str | None = None
    """A scalar as it was written."""
    key_lines: dict[str, int] = field(default_factory=dict)
    secret: bool = False

    @property
    def entries(self) -> dict[str, "Node"]:
        """Empty for what is no mapping."""
        return self.value if isinstance(self.value, dict) else {}

    def children(self) -> Iterator["Node"]:
        if isinstance(self.value, dict | list):
            yield from self.value.values() if isinstance(self.value, dict) else self.value

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children():
            yield from child.walk()

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        return [child.plain() for child in self.value] if isinstance(self.value, list) else self.value


def is_secret_key(key: object) -> bool:
    return bool(_SECRET_KEY.search(str(key))) and not str(key).endswith("_file")


def resolve_scalar(text: str) -> object:
    """The value of an unquoted scalar under YAML 1.2's core schema."""
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if re.fullmatch(r"[-+]?[0-9]{1,100}", text):
        return int(text)
    if re.fullmatch(r"0o[0-7]{1,100}|0x[0-9a-fA-F]{1,100}", text):
        return int(text, 0)
    if re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", text):
        return float(text)
    if re.fullmatch(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)", text):
        return float(text.replace(".", ""))
    return text


def read_tree(path: Path) -> Node:
    text = VARIABLE.sub(rf"${_HIDDEN_BRACES[0]}\1{_HIDDEN_BRACES[1]}", decode(read_bytes(path, LARGEST_FILE)))
    text = _plain_spaces(text, path)
    try:
        return _Builder(path, YAML(typ="safe", pure=True).parse(text)).document()
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: this holds a control character. Save the file as plain text.") from None
    except MarkedYAMLError as error:
        raise InputError(_syntax_message(path, error)) from None
    except (YAMLError, AssertionError, ValueError, OverflowError):
        raise InputError(f"{path}: this is not YAML 1.2. Check its directives and escapes.") from None


def _plain_spaces(text: str, path: Path) -> str:
    """Editors indent with tabs and web pages with no-break spaces. YAML allows neither."""
    by_tab, by_space = (re.search(rf"^{indent}[ \t]*[^\s#]", text, re.MULTILINE) for indent in (r" *\t", " "))
    if by_tab and by_space:
        line = text.count("\n", 0, by_tab.start()) + 1
        raise InputError(f"{path}, line {line}: this line is indented with a tab, and others with spaces. Use spaces.")
    text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE)
    if "\t" not in text and "\u00a0" not in text:
        return text
    return _QUOTED_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)


def _syntax_message(path: Path, error: MarkedYAMLError) -> str:
    """ruamel's own text quotes the line, which may hold a secret."""
    marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
    problem = re.sub(r",? but (found|got) .*| '[^']*'(?= that|$)(?<!':')", "", str(error.problem))
    mend = next((mend for sign, mend in _SYNTAX_MENDS.items() if sign in problem), "Check the indentation.")
    begun = f", in what begins on line {marks[0]}" if marks[0] != marks[-1] else ""
    return f"{path}, line {marks[-1]}: this is not valid YAML ({problem}{begun}). {mend}"


class _Builder:
    def __init__(self, path: Path, stream: Iterator[Any]) -> None:
        self._path = path
        self._events = stream
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self) -> Node:
        roots = [
            self._node(next(self._events), 0) for event in self._events if isinstance(event, events.DocumentStartEvent)
        ]
        roots = [root for root in roots if root.value is not None]
        if not roots:
            raise InputError(f"{self._path}: the file is empty. 'gridhelm init' writes one to start from.")
        if len(roots) > 1:
            raise self._error(roots[1].line, "a second document begins here. Remove the '---' above it.")
        return roots[0]

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {message}")

    def _count(self, line: int, depth: int) -> None:
        self._values += 1
        if self._values > MOST_VALUES:
            raise self._error(line, f"with its aliases expanded, the file holds more than {MOST_VALUES:,} values.")
        if depth > DEEPEST_NESTING:
            raise self._error(line, f"this is nested more than {DEEPEST_NESTING} levels deep.")

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        self._count(line, depth)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, "'*' refers to an anchor that is not defined above. If it is text, quote it.")
            return self._copy(self._anchors[event.anchor], line, depth)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", event.tag):
            raise self._error(line, "'!' starts a tag, and none is known. Quote text; for a secret write ${NAME}.")
        if isinstance(event, events.ScalarEvent):
            text = event.value.translate(str.maketrans(_HIDDEN_BRACES, _BRACES))
            is_text = event.tag.endswith("str") if event.tag else bool(event.style)
            node = Node(line, text if is_text else resolve_scalar(text), text)
        elif isinstance(event, events.SequenceStartEvent):
            node = Node(line, [self._node(item, depth + 1) for item in self._until(events.SequenceEndEvent)])
        else:
            node = self._mapping(line, depth, in_braces=bool(event.flow_style))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _until(self, closing: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), closing):
            yield event

    def _copy(self, node: Node, line: int, depth: int) -> Node:
        self._count(line, depth)
        value = node.value
        if isinstance(value, dict):
            value = {key: self._copy(child, line, depth + 1) for key, child in value.items()}
        elif isinstance(value, list):
            value = [self._copy(child, line, depth + 1) for child in value]
        return Node(node.line, value, node.text, dict(node.key_lines), node.secret)

    def _mapping(self, line: int, depth: int, in_braces: bool) -> Node:
        mapping = Node(line, {})
        merged: list[Node] = []
        for event in self._until(events.MappingEndEvent):
            key, child = self._node(event, depth + 1), self._node(next(self._events), depth + 1)
            if key.text is None:
                raise self._error(key.line, "a key must be a word, not a list or a mapping.")
            if in_braces and child.text == "":
                self._refuse_stray_word(key.text, key.line, mapping)
            if key.text == "<<":
                merged += child.value if isinstance(child.value, list) else [child]
                continue
            if key.text in mapping.value:
                first = mapping.key_lines[key.text]
                raise self._error(key.line, f"{quote(key.text)} is already on line {first}. Rename or remove one.")
            child.secret |= is_secret_key(key.text)
            mapping.value[key.text], mapping.key_lines[key.text] = child, key.line
        for other in merged:
            if not isinstance(other.value, dict):
                raise self._error(other.line, "'<<' merges mappings only.")
            for name in [name for name in other.value if name not in mapping.value]:
                mapping.value[name], mapping.key_lines[name] = other.value[name], other.key_lines[name]
        return mapping

    def _refuse_stray_word(self, word: str, line: int, mapping: Node) -> None:
        """Between braces a comma ends a value, and what follows it passes for a key."""
        if ":" in word:
            raise self._error(line, f"put a space after the colon of {quote(word.partition(':')[0] + ':')}.")
        if not mapping.value:
            return
        key, before = next(reversed(mapping.value.items()))
        if before.secret:
            raise self._error(line, f"the value of {quote(key)} is cut off at a comma. Put it in quotes.")
        if word[:1].isdigit() and isinstance(before.value, int | float):
            written = f"{before.text},{word}"
            raise self._error(line, f"{quote(key)} is {quote(written)}. {comma_mend(written)}")


def comma_mend(number: str) -> str:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        return f"A number has no comma: write {number.replace(',', '')} or {number.replace(',', '.')}."
    if re.fullmatch(r"[-+]?[\d.]+,\d+", number):
        return f"Write it with a decimal point: {number.replace('.', '').replace(',', '.')}."
    return "Write it with a decimal point and without thousands marks."
