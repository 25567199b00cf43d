"""Day-ahead prices from the ENTSO-E Transparency Platform."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gridhelm.adapters.sources.feeds.http import FeedError
from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, utc
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.feeds import EntsoeFeed
from gridhelm.models.settings.price_zones import PRICE_ZONES

_DAY_AHEAD = "A01"
_REPEATS_LEFT_OUT = "A03"
_MOST_POINTS = 100_000


class Entsoe(Service[EntsoeFeed]):
    title, host = "ENTSO-E", "https://web-api.tp.entsoe.eu"
    longest_span = 30 * DAY  # a reply holds at most 100 series, and a day may have several

    def rows(self, start: int, end: int, now: float) -> Iterator[Row]:
        area = PRICE_ZONES[self.feed.zone].eic
        query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": _DAY_AHEAD,
            "in_Domain": area,
            "out_Domain": area,
            "periodStart": utc(start, "%Y%m%d%H00"),
            "periodEnd": utc(end + HOUR - 1, "%Y%m%d%H00"),
            "securityToken": self.feed.secrets[0],
        }
        reply = self.get("/api", query)
        if reply.status in (200, 400) and b"No matching data found" in reply.body:
            return
        document = _parsed(self.http.body(reply))
        if not document.tag.endswith("Publication_MarketDocument"):
            if reason := document.findtext(".//{*}Reason/{*}text"):
                raise FeedError(f"refuses: {self.http.shown(reason).rstrip('.')}")
            raise BadReply("it is no document of prices")
        prices = Samples()
        for step, by_start in sorted(_by_resolution(document).items(), reverse=True):  # the finest counts
            agreed = ((first, first + step, min(values)) for first, values in by_start.items() if len(values) == 1)
            prices = prices.overlaid(self._checked(agreed))
        within = prices.between(start, end)
        yield from zip(within.starts.tolist(), within.ends.tolist(), within.values.tolist(), strict=True)


def _parsed(body: bytes) -> Element:
    try:
        return fromstring(body, forbid_dtd=True)
    except DefusedXmlException:
        raise BadReply("its XML declares a document type or entities") from None
    except (ParseError, LookupError):
        raise BadReply("it is not XML" if body.strip() else "it is empty") from None


def _text(element: Element, path: str, default: str | None = None) -> str:
    text = element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")), default)
    if text is None:
        raise KeyError(path)
    return text.strip()


def _by_resolution(document: Element) -> dict[int, dict[int, set[float]]]:
    """The prices that are given for each start. A day may be there twice, and where the two differ, neither counts."""
    found: dict[int, dict[int, set[float]]] = {}
    points_left = _MOST_POINTS
    for series in document.iterfind("{*}TimeSeries"):
        # Sequence 2 is EXAA's morning auction, whose prices no tariff follows. Spain adds its intraday auctions.
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position", "1")
        if sequence != "1" or _text(series, "contract_MarketAgreement.type", _DAY_AHEAD) != _DAY_AHEAD:
            continue
        unit = f"{_text(series, 'currency_Unit.name', 'EUR')}/{_text(series, 'price_Measure_Unit.name', 'MWH')}"
        if unit != "EUR/MWH":
            raise BadReply(f"its prices are in {unit}")
        for period in series.iterfind("{*}Period"):
            first, last = moments([_text(period, "timeInterval/start"), _text(period, "timeInterval/end")])
            step = _seconds(_text(period, "resolution"))
            if (points_left := points_left - abs(last - first) // step) < 0:
                raise BadReply("its periods are far longer than the span that was asked for")
            starts = range(first, last, step)
            prices = _prices(period, len(starts), repeats=_text(series, "curveType", "") == _REPEATS_LEFT_OUT)
            for start, price in zip(starts, prices, strict=True):
                if not math.isnan(price):
                    found.setdefault(step, {}).setdefault(start, set()).add(price)
    return found


def _seconds(resolution: str) -> int:
    if not (match := re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)):
        raise BadReply(f"its resolution is {resolution}")
    return int(match[1]) * (MINUTE if match[2] == "M" else HOUR)


def _prices(period: Element, count: int, *, repeats: bool) -> Iterator[float]:
    points = {int(_text(one, "position")): number(_text(one, "price.amount")) for one in period.iterfind("{*}Point")}
    if any(not 1 <= position <= count for position in points):
        raise BadReply("a point lies outside its period")
    price = math.nan
    for position in range(1, count + 1):
        price = points.get(position, price if repeats else math.nan)
        yield price / 1000
