"""The parts of a report page. All text in them is escaped when the page is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from gridhelm.adapters.reports.output import write_text

Tone = Literal["plain", "good", "bad"]


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    note: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Key:
    """An entry of a chart's legend."""

    label: str
    colour: str
    style: Literal["area", "line", "dashed", "dot", "ring"] = "area"


@dataclass(frozen=True)
class Chart:
    """Made by `charts.finish`, which alone may fill `svg`."""

    title: str
    unit: str
    svg: str
    legend: Sequence[Key] = ()
    is_half: bool = False
    readout: Mapping[str, Any] = field(default_factory=dict)
    """What the page shows under the pointer: see report.js."""


@dataclass(frozen=True)
class PageTable:
    """Columns from `text_columns` on are figures, and align to the right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    text_columns: int = 1
    marked_row: int | None = None
    is_half: bool = False


@dataclass(frozen=True)
class Bars:
    """Amounts side by side, such as the parts of a bill."""

    title: str
    unit: str
    amounts: Mapping[str, float]
    marked: str | None = None
    total: float | None = None
    is_half: bool = True

    def extent_pct(self, amount: float) -> tuple[float, float]:
        """Where a bar starts, and its width. Negative amounts run to the left of zero."""
        low, high = min(0, *self.amounts.values()), max(0, *self.amounts.values())
        scale = 100 / (high - low) if high > low else 0
        return (min(amount, 0) - low) * scale, abs(amount) * scale


@dataclass(frozen=True)
class Group:
    """Blocks that belong together and stay in one column, such as a bus and its stores."""

    blocks: Sequence[Chart | PageTable | Bars]
    is_half: bool = False


Block = Chart | PageTable | Bars | Group


@dataclass(frozen=True)
class Section:
    """A section without blocks is left out."""

    title: str
    blocks: Sequence[Block]
    note: str = ""
    tone: Tone = "plain"


def write_page(path: Path, title: str, subtitle: str, tiles: Sequence[Tile], sections: Sequence[Section]) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("assets")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    shown = [section for section in sections if section.blocks]
    template = environment.get_template("page.html")
    write_text(path, template.render(title=title, subtitle=subtitle, tiles=tiles, sections=shown))
