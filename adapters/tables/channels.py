"""Chooses among the channels of a meter data format, which gives each value's interval and unit itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from gridhelm.adapters.tables.names import SAME_TEXT, matches
from gridhelm.adapters.tables.parsed import ParsedColumn
from gridhelm.adapters.tables.registers import add_up
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.units import Quantity, Unit
from gridhelm.models.settings.file_source import FileSource


@dataclass(frozen=True, eq=False)
class MeterChannel:
    name: str
    labels: dict[str, str]
    """What `where` can ask for. All channels of a file have the same keys."""
    samples: Samples
    """In kW."""
    notes: tuple[str, ...] = ()
    unusable: str = ""
    """What it holds, if that is no real power or energy."""


def read_channels(channels: Sequence[MeterChannel], source: FileSource, unit: Unit) -> ParsedColumn:
    path = source.file
    if not channels:
        raise InputError(f"{path}: the file has no interval readings. Export it again.")
    if unit.quantity != Quantity.POWER:
        raise InputError(f"{path}: the file has a meter's energy, and the series is {unit.quantity}. Set unit: kWh.")
    if source.counter:
        raise InputError(f"{path}: the file has the energy of each interval, not a running total. Remove 'counter'.")
    chosen = {
        _one(path, channels, name, dict(zip(source.wanted, values, strict=True))): None
        for name in source.columns or [None]
        for values in product(*source.wanted.values())
    }
    samples = add_up([channel.samples for channel in chosen])
    if not len(samples):
        raise InputError(
            f"{path}: there are no values in {', '.join(quote(one.name) for one in chosen)}. Export it again."
        )
    return ParsedColumn(samples, tuple(dict.fromkeys(note for channel in chosen for note in channel.notes)))


def _one(path: Path, channels: Sequence[MeterChannel], name: str | None, where: dict[str, str]) -> MeterChannel:
    def those(what: str, wanted: str, texts: list[str]) -> list[int]:
        if not (places := matches(wanted, texts, SAME_TEXT)):
            mend = printable(suggest(wanted, list(dict.fromkeys(texts))))[:1000]
            raise InputError(f"{path}: there is no {what} {quote(wanted)}. {mend}")
        return places

    keys = list(channels[0].labels)
    for key, value in where.items():
        label = keys[those("key for 'where' named", key, keys)[0]]
        channels = [channels[place] for place in those(label, value, [one.labels[label] for one in channels])]
    if name:
        channels = [channels[place] for place in those("channel", name, [one.name for one in channels])]
    if not (usable := [one for one in channels if not one.unusable]):
        what = f"channel {quote(channels[0].name)} holds {channels[0].unusable}"
        raise InputError(f"{path}: {what}. Only real energy or power in each interval can be read.")
    if len(names := dict.fromkeys(one.name for one in usable)) > 1:
        choices = " or ".join(f"column: {quote(one)}" for one in list(names)[:20])
        raise InputError(f"{path}: the file has several channels. Set {choices}.")
    for key in keys:
        if len(values := dict.fromkeys(one.labels[key] for one in usable)) > 1:
            choices = " or ".join(f"where: {{{key}: {quote(value)}}}" for value in list(values)[:10])
            raise InputError(f"{path}: channel {quote(usable[0].name)} is there several times. Choose with {choices}.")
    return usable[0]
