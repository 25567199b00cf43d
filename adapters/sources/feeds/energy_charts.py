"""Day-ahead prices from Energy-Charts, of Fraunhofer ISE."""

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, spaced, utc
from gridhelm.models.core.units import written_unit
from gridhelm.models.settings.feeds import EnergyChartsFeed


class EnergyCharts(Service[EnergyChartsFeed]):
    title, host = "Energy-Charts", "https://api.energy-charts.info"

    def rows(self, start: int, end: int, now: float) -> list[Row]:
        reply = self.get("/price", {"bzn": self.feed.zone, "start": utc(start), "end": utc(end)})
        if reply.status == 404 and b"no content" in reply.body.lower():
            return []
        document = self.json(reply)
        written = document.get("unit") or ""
        unit = written_unit(written)  # it has also said "No Unit"
        if unit and not written.upper().startswith(("EUR", "€")):
            raise BadReply(f"its prices are in {written}")
        prices = [number(price) * (unit.factor if unit else 1e-3) for price in document["price"]]
        return spaced(moments(document["unix_seconds"]), prices)
