"""Weather forecasts from Open-Meteo."""

from datetime import timedelta, timezone
from itertools import pairwise

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, utc
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.units import Quantity, written_unit
from gridhelm.models.settings.feeds import OpenMeteoFeed

REACH_BACK, REACH_AHEAD = 91 * DAY, 14 * DAY
_OF_THE_HOUR_BEFORE = ("wind_gusts_10m", "precipitation_probability")


class OpenMeteo(Service[OpenMeteoFeed]):
    title = "Open-Meteo"

    @property
    def host(self) -> str:
        return f"https://{'customer-' if self.feed.token else ''}api.open-meteo.com"

    def rows(self, start: int, end: int, now: float) -> list[Row]:
        feed = self.feed
        if start < now + REACH_AHEAD and now - REACH_BACK < end:  # one day beyond its reach spoils a whole request
            start, end = max(start, int(now - REACH_BACK)), min(end, int(now + REACH_AHEAD))
        query: dict[str, object] = {
            "latitude": feed.latitude,
            "longitude": feed.longitude,
            "hourly": feed.variable,
            "start_date": utc(start, "%Y-%m-%d"),
            "end_date": utc(end + HOUR - 1, "%Y-%m-%d"),
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
        }
        if feed.azimuth is not None:
            query |= {"tilt": feed.tilt, "azimuth": feed.azimuth - 180}  # its own 0 is south
        document = self.json(self.get("/v1/forecast", query | ({"apikey": feed.secrets[0]} if feed.token else {})))

        written = document.get("hourly_units", {}).get(feed.variable, feed.own_unit)
        unit = written_unit(written)
        if unit is None or unit.quantity != self.unit.quantity:
            raise BadReply(f"its unit is {written}")
        times = moments(document["hourly"]["time"], timezone(timedelta(seconds=document.get("utc_offset_seconds", 0))))
        values = [number(value) * unit.factor for value in document["hourly"][feed.variable]]
        points = list(zip(times, values, strict=True))
        if unit.quantity == Quantity.IRRADIANCE or feed.variable in _OF_THE_HOUR_BEFORE:
            return [(time - HOUR, time, value) for time, value in points]
        # The others are instants, and an hour's mean lies between two of them.
        return [(first, last, (a + b) / 2) for (first, a), (last, b) in pairwise(points) if last - first == HOUR]
