"""Unit rates with VAT from Octopus Energy."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, utc
from gridhelm.models.settings.feeds import OctopusFeed

PAGE_SIZE = 1500
MOST_PAGES = 200


class Octopus(Service[OctopusFeed]):
    title, host = "Octopus", "https://api.octopus.energy"

    def rows(self, start: int, end: int, now: float) -> Iterator[Row]:
        other_method = "NON_DIRECT_DEBIT" if self.feed.direct_debit else "DIRECT_DEBIT"
        rates = [rate for rate in self._rates(start, end) if rate.get("payment_method") != other_method]
        starts = moments(rate["valid_from"] for rate in rates)
        for first, rate in zip(starts, rates, strict=True):
            if rate["valid_to"] is None:  # it stands until further notice
                last = min((later for later in starts if later > first), default=end)
            else:
                last = moments([rate["valid_to"]])[0]
            if max(first, start) < min(last, end):
                yield max(first, start), min(last, end), number(rate["value_inc_vat"]) / 100

    def _rates(self, start: int, end: int) -> Iterator[dict[str, Any]]:
        fuel = "gas" if self.feed.tariff.startswith("G-") else "electricity"
        path = f"/v1/products/{self.feed.product}/{fuel}-tariffs/{self.feed.tariff}/standard-unit-rates/"
        query = {"period_from": utc(start), "period_to": utc(end), "page_size": str(PAGE_SIZE)}
        asked: list[dict[str, str]] = []
        while query not in asked and len(asked) < MOST_PAGES:
            asked.append(query)
            page = self.json(self.get(path, query))
            yield from page["results"]
            if not page.get("next"):
                return
            query = dict(parse_qsl(urlsplit(page["next"]).query))  # only its query: a link leads to no other host
        raise BadReply("its pages do not end")
