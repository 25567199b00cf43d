"""Day-ahead prices from aWATTar, for Germany and Austria."""

from collections.abc import Iterator

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number
from gridhelm.models.settings.feeds import AwattarFeed


class Awattar(Service[AwattarFeed]):
    title = "aWATTar"

    @property
    def host(self) -> str:
        is_austrian = self.feed.zone == "AT" if self.feed.zone else self.zone.key == "Europe/Vienna"
        return f"https://api.awattar.{'at' if is_austrian else 'de'}"

    def rows(self, start: int, end: int, now: float) -> Iterator[Row]:
        for row in self.json(self.get("/v1/marketdata", {"start": 1000 * start, "end": 1000 * end}))["data"]:
            if row.get("unit", "Eur/MWh").upper() != "EUR/MWH":
                raise BadReply(f"its prices are in {row['unit']}")
            first, last = moments([row["start_timestamp"], row["end_timestamp"]])
            yield first, last, number(row["marketprice"]) / 1000
