"""Where in a file a series is, and the keys that settle what a file can leave open."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, Duration, Spec, ZoneName
from gridhelm.models.settings.influx import check_hold


def _count(value: object) -> str:
    return "<several>" if isinstance(value, list | tuple) else "<one>"


_Column = Annotated[str, Field(min_length=1, max_length=300)]
_SOME = Field(min_length=1, max_length=20)
_Columns = Annotated[
    Annotated[_Column, Tag("<one>")] | Annotated[tuple[_Column, ...], _SOME, Tag("<several>")], Discriminator(_count)
]
_Cells = Annotated[
    Annotated[str, Tag("<one>")] | Annotated[tuple[str, ...], _SOME, Tag("<several>")], Discriminator(_count)
]


class FileSource(Spec):
    file: Path
    """A CSV or other text table, a workbook, an NEM12 file or Green Button XML."""
    column: _Columns | None = None
    """Its name in the header, its place, such as "#3", or a meter's channel. Several are added up. Absent: the
    only one, or the intervals of a table with a row for each day."""
    counter: bool = False
    """The column is a meter's running total."""
    where: Annotated[dict[str, _Cells], Field(max_length=20)] = {}
    """Only the rows that have these cells, where several series stand below each other. Of a list, any will do."""
    sheet: str | None = None
    """Where several sheets of a workbook have the column."""
    time: Annotated[tuple[str, ...], Field(max_length=2)] = ()
    """The column of times, or those of date and time of day, where the file has several."""
    timezone: ZoneName | None = None
    """Of times without an offset. Absent: the zone that the file names, or else the site's."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Where no row tells what 03/04/2026 is."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where no cell tells what 1,234 is."""
    stamps: Literal["start", "end"] | None = None
    """Which moment of a row its time is. Absent: the start, unless the file says otherwise."""
    gaps: Literal["missing", "hold"] | None = None
    """`hold` is for rows that are written only on change. Absent: `missing`, but for Home Assistant's history."""
    hold_for: Duration = DAY
    """How long a held value stands at most."""
    extra_hour: Literal["last", "repeated"] | None = None
    """What hour 25 is on the day that the clocks go back, where the file does not tell."""

    @field_validator("time", mode="before", json_schema_input_type=str | tuple[str, ...])
    @classmethod
    def _allow_one(cls, columns: object) -> object:
        return [columns] if isinstance(columns, str) else columns

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_hold(self.gaps, self.hold_for)
        if len(set(self.columns)) < len(self.columns):
            raise SpecError(("column",), "a column is listed twice")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return _as_tuple(self.column or ())

    @property
    def wanted(self) -> dict[str, tuple[str, ...]]:
        return {name: _as_tuple(cells) for name, cells in self.where.items()}


def _as_tuple(value: str | tuple[str, ...]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value
