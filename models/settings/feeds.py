"""Feeds: series that are fetched from a web service."""

from datetime import time, timedelta
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, StringConstraints, field_serializer, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE, Duration, ZoneName
from gridhelm.models.core.timeline import local_date, local_moment, midnight
from gridhelm.models.settings.computed import Azimuth, Latitude, Longitude, Tilt, TypedSource
from gridhelm.models.settings.price_zones import zone_named
from gridhelm.models.settings.secrets import Secret

MARKET_ZONE = ZoneInfo("Europe/Brussels")
"""Europe's day-ahead auctions, and the British tariffs that follow them, sell the days of this zone."""

PriceZoneName = Annotated[str, AfterValidator(zone_named)]
Code = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]{1,100}$")]
DottedPath = Annotated[str, Field(max_length=300)]


class Publication(NamedTuple):
    """Each day's values appear at this time on the day before."""

    at: time
    zone: ZoneInfo

    def known_until(self, now: float) -> int:
        today = local_date(now, self.zone)
        days_known = 2 if now >= local_moment(today, self.at, self.zone) else 1
        return midnight(today + timedelta(days=days_known), self.zone)

    def of(self, moment: float) -> int:
        """When the value for a moment appears."""
        return local_moment(local_date(moment, self.zone) - timedelta(days=1), self.at, self.zone)


def origin(url: str) -> str:
    """The scheme, host and port: the part of an address that holds no secret."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


class Feed(TypedSource):
    publication: ClassVar[Publication | None] = None

    feed: str
    url: Annotated[str | None, Field(repr=False)] = None
    """Replaces the service's scheme, host and port."""
    ca_file: Path | None = None
    """The authority behind the server's certificate, where the system does not know it."""
    timeout: Duration = 30
    """For each request, from its first byte to its reply's last."""

    @property
    def secrets(self) -> tuple[str, ...]:
        """Texts that no message may show, and no other host may get."""
        return ()

    @property
    def refresh_s(self) -> int:
        """How long the daemon waits before it asks for revisions."""
        return 6 * HOUR if self.publication else HOUR

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        try:
            parts = urlsplit(url or "https://host")
            is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_address = False
        if not is_address or not (url or "").isprintable():
            raise ValueError("an address that starts with https:// or http:// is needed here")
        if "@" in parts.netloc:
            raise ValueError("an address holds no login. A JSON feed can send an 'Authorization' under 'headers'")
        return url

    @field_serializer("url", when_used="json-unless-none")
    def _without_secrets(self, url: str) -> str:
        return origin(url)

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.url and self.own_unit and self.url.rstrip("/").lower() != origin(self.url).lower():
            raise SpecError(("url",), "give the scheme, host and port alone: the feed knows its path")
        if self.ca_file and self.url and not self.url.lower().startswith("https:"):
            raise SpecError(("ca_file",), "this has no effect unless 'url' starts with https://")
        if not 1 <= self.timeout <= 10 * MINUTE:
            raise SpecError(("timeout",), "the time-out must lie between 1s and 10min")
        return self


class _WithToken(Feed):
    token: Secret | None = None
    """Best given as `${VARIABLE}`, or through `token_file`."""
    token_file: Path | None = None
    """A file that holds the token."""

    @property
    def secrets(self) -> tuple[str, ...]:
        return (self.token.get_secret_value(),) if self.token else ()


class _MarketPrices(Feed):
    publication = Publication(time(13), MARKET_ZONE)

    @property
    def own_unit(self) -> str:
        return "EUR/MWh"


class EnergyChartsFeed(_MarketPrices):
    feed: Literal["energy-charts"]
    zone: PriceZoneName
    """A bidding zone, such as DE-LU."""


class EntsoeFeed(_MarketPrices, _WithToken):
    feed: Literal["entsoe"]
    zone: PriceZoneName
    """A bidding zone, such as DE-LU."""

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if not (self.token or self.token_file):
            raise ValueError("ENTSO-E answers only with a 'token' or 'token_file'. Its accounts are free")
        return self


class AwattarFeed(_MarketPrices):
    publication = Publication(time(14), MARKET_ZONE)

    feed: Literal["awattar"]
    zone: PriceZoneName | None = None
    """AT or DE-LU. Absent: AT in the time zone Europe/Vienna, and DE-LU elsewhere."""

    @field_validator("zone")
    @classmethod
    def _check_zone(cls, zone: str | None) -> str | None:
        if zone not in (None, "AT", "DE-LU"):
            raise ValueError("aWATTar has prices for AT and DE-LU only")
        return zone


class OctopusFeed(Feed):
    publication = Publication(time(17), MARKET_ZONE)

    feed: Literal["octopus"]
    product: Code
    """Such as AGILE-24-10-01."""
    tariff: Code
    """Such as E-1R-AGILE-24-10-01-C. The last letter is the region."""
    direct_debit: bool = True
    """For tariffs whose rates depend on how the bill is paid."""

    @property
    def own_unit(self) -> str:
        return "GBP/kWh"


WeatherVariable = Literal[
    "temperature_2m",
    "apparent_temperature",
    "dew_point_2m",
    "shortwave_radiation",
    "direct_radiation",
    "diffuse_radiation",
    "direct_normal_irradiance",
    "global_tilted_irradiance",
    "wind_speed_10m",
    "wind_speed_80m",
    "wind_speed_100m",
    "wind_speed_120m",
    "wind_speed_180m",
    "wind_speed_200m",
    "wind_gusts_10m",
    "cloud_cover",
    "cloud_cover_low",
    "cloud_cover_mid",
    "cloud_cover_high",
    "relative_humidity_2m",
    "precipitation_probability",
]
_UNIT_BY_WORD = {"temperature": "°C", "dew": "°C", "radiation": "W/m2", "irradiance": "W/m2", "wind": "m/s"}


class OpenMeteoFeed(_WithToken):
    feed: Literal["open-meteo"]
    latitude: Latitude
    longitude: Longitude
    variable: WeatherVariable
    tilt: Tilt | None = None
    """For `global_tilted_irradiance`: degrees from the horizontal."""
    azimuth: Azimuth | None = None
    """Likewise, by the compass: 180 is south."""

    @property
    def own_unit(self) -> str:
        return next((unit for word, unit in _UNIT_BY_WORD.items() if word in self.variable), "%")

    @model_validator(mode="after")
    def _check_plane(self) -> Self:
        is_tilted = self.variable == "global_tilted_irradiance"
        for key in ("tilt", "azimuth"):
            if is_tilted and getattr(self, key) is None:
                raise ValueError(f"global_tilted_irradiance needs the plane's '{key}'")
            if not is_tilted and getattr(self, key) is not None:
                raise SpecError((key,), "this has no effect unless 'variable' is global_tilted_irradiance")
        return self


class JsonFeed(_WithToken):
    feed: Literal["json"]
    url: Annotated[str, Field(repr=False)]
    """The whole address. `{start}` and `{end}` in it become the wanted span, and `{token}` the token."""
    rows: Annotated[tuple[DottedPath, ...], Field(min_length=1, max_length=10)] = ("",)
    """The path to the rows, or a list of such paths. Absent: the reply itself."""
    time: DottedPath | None = None
    """Within a row, the path to its start. Absent: the rows are the entries of an object, with times as keys."""
    end: DottedPath | None = None
    """The path to its end. Absent: the rows' spacing tells."""
    value: DottedPath = ""
    """The path to its value."""
    timezone: ZoneName | None = None
    """Of times without an offset. Absent: the site's."""
    gaps: Literal["missing", "hold"] = "missing"
    """`hold` lets each value stand until the next."""
    headers: Annotated[dict[Code, Secret], Field(max_length=20)] = {}
    """Sent with each request, and kept secret. `{token}` in one becomes the token."""
    every: Duration = HOUR
    """How often the daemon asks."""

    @property
    def own_unit(self) -> None:
        return None

    @property
    def refresh_s(self) -> int:
        return self.every

    @property
    def secrets(self) -> tuple[str, ...]:
        """Any part of the address may be a key, unless it is too short for one."""
        parts, headers = urlsplit(self.url), [value.get_secret_value() for value in self.headers.values()]
        in_query = [value or key for key, value in parse_qsl(parts.query, keep_blank_values=True)]
        in_path = [part for part in parts.path.split("/") if len(part) >= 12]
        pieces = (text for text in (*" ".join(headers).split(), *in_query, *in_path) if len(text) >= 6)
        return *super().secrets, *headers, *pieces

    @property
    def places_token(self) -> bool:
        """Otherwise a token is sent as `Authorization: Bearer`."""
        return any("{token}" in text for text in (self.url, *(one.get_secret_value() for one in self.headers.values())))

    @field_validator("rows", mode="before", json_schema_input_type=str | tuple[str, ...])
    @classmethod
    def _allow_one(cls, paths: object) -> object:
        return [paths] if isinstance(paths, str) else paths

    @model_validator(mode="after")
    def _check_requests(self) -> Self:
        if not MINUTE <= self.every <= 7 * DAY:
            raise SpecError(("every",), "a feed is asked for between once a minute and once in 7d")
        if self.places_token and not (self.token or self.token_file):
            raise ValueError("'{token}' stands for a token: give it as 'token' or 'token_file'")
        for path, text in [(("token",), self.token), *((("headers", name), one) for name, one in self.headers.items())]:
            if text and not text.get_secret_value().isascii():
                raise SpecError(path, "a header or token holds ASCII characters only: copy it again")
        return self


AnyFeed = EnergyChartsFeed | EntsoeFeed | AwattarFeed | OctopusFeed | OpenMeteoFeed | JsonFeed
