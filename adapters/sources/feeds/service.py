"""What each service's module is given, and the parts from which it reads a reply."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, ClassVar, Generic, TypeVar
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.sources.feeds.http import FeedError, Http, HttpReply, text_of
from gridhelm.adapters.sources.rows import row_lengths
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.units import Quantity, Unit
from gridhelm.models.settings.feeds import Feed, origin

FeedT = TypeVar("FeedT", bound=Feed)
Row = tuple[int, int, float]
"""Start, end and value. NaN is a value that the service lacks."""

_YEARS_1973_TO_2200 = range(10**8, 7_258_118_400)
_POSSIBLE = {
    Quantity.TEMPERATURE: (-100, 100),
    Quantity.IRRADIANCE: (-0.05, 2),
    Quantity.WIND_SPEED: (0, 150),
    Quantity.FRACTION: (0, 1.05),
}
_POSSIBLE_MARKET_PRICE = (-20, 20)
"""For a kWh, in euros or pounds: several times the auctions' own limits."""


class BadReply(Exception):
    """Says what is wrong with a reply. What it quotes of one is made safe to show later."""


@dataclass
class Service(Generic[FeedT]):
    """A subclass names its host and reads `rows`."""

    feed: FeedT
    unit: Unit
    """The feed's own, or else its series'."""
    zone: ZoneInfo

    title: ClassVar[str]
    longest_span: ClassVar[float] = 366 * DAY
    """Of one request."""

    def __post_init__(self) -> None:
        self.http = Http(self.feed)

    @property
    def host(self) -> str:
        raise NotImplementedError

    def rows(self, start: int, end: int, now: float) -> Iterable[Row]:
        """In the model's unit and in any order. A span that the service has nothing for gives none."""
        raise NotImplementedError

    @property
    def origin(self) -> str:
        return origin(self.feed.url or self.host)

    @property
    def fingerprint(self) -> str:
        """Equal for feeds that give the same values, whatever their access to them. It is kept in records."""
        access = {"token", "token_file", "headers", "ca_file", "timeout", "every", *["url"] * bool(self.feed.own_unit)}
        keys = self.feed.model_dump(exclude=access, exclude_defaults=True)
        text = json.dumps([keys, self.unit.factor, self.unit.per_row], sort_keys=True)
        return f"{self.feed.feed}-{hashlib.blake2b(text.encode(), digest_size=4).hexdigest()}"

    def __str__(self) -> str:
        return f"{self.title} at {self.origin}"

    def fetch(self, start: int, end: int, now: float) -> Samples:
        """All that the service sends for a span, or a `FeedError` whose message is a sentence."""
        try:
            rows: list[Row] = []
            while start < end:
                stop = int(min(start + self.longest_span, end))
                rows += self.rows(start, stop, now)
                start = stop
            return self._checked(rows)
        except FeedError as error:
            raise FeedError(f"{self} {error}.", error.retry_after_s) from None
        except BadReply as error:
            flaw = self.http.shown(error)
        except KeyError as error:
            flaw = f"it lacks {self.http.shown(error)}"
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError):
            flaw = "it has not the form that the service describes"
        raise FeedError(f"{self} sent a reply that cannot be used: {flaw.rstrip('.')}.")

    def get(self, path: str, query: Mapping[str, object]) -> HttpReply:
        return self.http.get(f"{self.origin}{path}?{urlencode(query)}")

    def json(self, reply: HttpReply) -> Any:
        text = text_of(self.http.body(reply))
        try:
            return json.loads(text)
        except ValueError:
            raise BadReply(f"it is not JSON: {text}" if text.strip() else "it is empty") from None

    def _checked(self, rows: Iterable[Row]) -> Samples:
        known = sorted({row for row in rows if not math.isnan(row[2])})
        starts, ends = (np.array([row[part] for row in known], np.int64) for part in (0, 1))
        samples = Samples(starts, ends, np.array([row[2] for row in known], float))
        if (clash := (ends <= starts) | (starts < np.append(0, ends[:-1]))).any():
            raise BadReply(f"its rows overlap at {utc(starts[clash.argmax()])}")
        low, high = _POSSIBLE.get(self.unit.quantity, _POSSIBLE_MARKET_PRICE if self.feed.own_unit else (-1e12, 1e12))
        if (absurd := (samples.values < low) | (samples.values > high)).any():
            raise BadReply(f"its value at {utc(starts[absurd.argmax()])} is impossible for {self.unit.quantity}")
        return samples


def utc(moment: float, form: str = "%Y-%m-%dT%H:%MZ") -> str:
    return datetime.fromtimestamp(moment, UTC).strftime(form)


def number(value: object) -> float:
    """NaN for null, which is never zero."""
    if value is None or value == "":
        return math.nan
    try:
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            return float(value)
    except ValueError:
        pass
    raise BadReply(f"a value is no number: {value}")


def moments(stamps: Iterable[object], zone: tzinfo = UTC) -> list[int]:
    """Of ISO 8601, or seconds or milliseconds since 1970. Without an offset, an hour that comes twice goes by order."""
    found: dict[int, None] = {}
    times = []
    for stamp in stamps:
        try:
            if not isinstance(stamp, str) or (stamp.replace(".", "").isdigit() and len(stamp) > 8):
                seconds = number(stamp)
                moment = round(seconds / 1000 if seconds > 1e11 else seconds)
            else:
                written = datetime.fromisoformat(stamp)
                written = written if written.tzinfo else written.replace(tzinfo=zone)
                moment = round(written.timestamp())
                moment = round(written.replace(fold=1).timestamp()) if moment in found else moment
        except (ValueError, OverflowError, BadReply):
            moment = 0
        if moment not in _YEARS_1973_TO_2200:
            raise BadReply(f"a time is neither ISO 8601 nor seconds since 1970: {stamp}")
        found[moment] = None
        times.append(moment)
    return times


def spaced(starts: Sequence[int], values: Sequence[float], *, hold: bool = False) -> list[Row]:
    """Rows that have no end last as their neighbours' spacing tells, or with `hold` until the next."""
    if len(starts) != len(values):
        raise BadReply(f"it has {len(starts)} times and {len(values)} values")
    stamps = np.unique(np.array(starts, np.int64))
    lengths = row_lengths(stamps, HOUR, 366 * DAY * hold)
    ends = dict(zip(stamps.tolist(), (stamps + lengths).tolist(), strict=True))
    return [(start, ends[start], value) for start, value in zip(starts, values, strict=True)]
