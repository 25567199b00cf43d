"""A user's own site, from a few answers."""

import json
import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from jinja2 import Environment, StrictUndefined
from pydantic import AfterValidator, BeforeValidator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import HOUR, Currency, NonNegative, Number, Positive, Spec, ZoneName
from gridhelm.models.settings.computed import Azimuth, Latitude, Longitude, Tilt
from gridhelm.models.settings.feeds import AwattarFeed, EnergyChartsFeed, OctopusFeed
from gridhelm.models.settings.price_zones import PRICE_ZONES, zone_named

AGILE = "AGILE-24-10-01"
_BRITISH_REGIONS = "ABCDEFGHJKLMNP"
_OPEN_ZONES = ("AT", "BE", "CH", "CZ", "DE-LU", "DK1", "DK2", "FR", "HU", "IT-North", "NL", "NO2", "PL", "SE4", "SI")
_OWN_CURRENCIES = ("CH", "CZ", "DK", "HU", "NO", "PL", "RO", "RS", "SE")
_EUROPE = (27, 72), (-32, 35)


def _zone(text: str) -> str:
    if not (british := re.fullmatch(r"(?:GB|UK)[-_ ]?(.?)", text.strip().upper())):
        try:
            return zone_named(text.strip())
        except ValueError as error:
            elsewhere = " For other places, give --price, --currency and --timezone" * ("several" not in str(error))
            raise ValueError(f"{error}{elsewhere}") from None
    if not british[1] or british[1] not in _BRITISH_REGIONS:
        raise ValueError("add your region's letter, which ends your Octopus tariff's code: GB-C is London")
    return f"GB-{british[1]}"


def _coordinates(text: object) -> object:
    if len(parts := re.split(r"[,;\s]+", str(text).strip())) != 2:
        raise ValueError("write the latitude and the longitude in degrees with decimal points, such as 48.14,11.58")
    return parts


def _address(url: str) -> str:
    AwattarFeed(feed="awattar", url=url)
    return url


class Answers(Spec):
    """Each is named as its flag."""

    zone: Annotated[str, AfterValidator(_zone)] | None = None
    price: Number | None = None
    currency: Currency | None = None
    timezone: ZoneName | None = None
    place: Annotated[tuple[Latitude, Longitude], BeforeValidator(_coordinates)] | None = None
    battery_kwh: NonNegative = 0
    battery_kw: Positive | None = None
    roof_kw: NonNegative = 0
    tilt: Tilt = 30
    azimuth: Azimuth = 180
    yearly_kwh: Positive = 4000
    use: Literal["home", "business"] = "home"
    fees: Number = 0.15
    export_price: Number | None = None
    feed_url: Annotated[str, AfterValidator(_address)] | None = None


class OwnSite(Answers):
    """Answers that fit together, with what follows from them filled in."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.zone is None) == (self.price is None):
            raise SpecError(("zone",), "give either your country or price zone, such as DE or SE3, or a fixed --price")
        if self.zone:
            if self.currency:
                raise SpecError(("currency",), "with --zone, the site is in the currency of that zone's prices")
            home = "Europe/London" if self.region else PRICE_ZONES[self.zone].timezone
            vars(self).update(currency="GBP" if self.region else "EUR", timezone=self.timezone or home)
            if self.place and not all(low <= one <= high for one, (low, high) in zip(self.place, _EUROPE, strict=True)):
                raise SpecError(("place",), f"this is not in {self.zone}. The latitude comes first; west is negative")
        for key in ("currency", "timezone"):
            if getattr(self, key) is None:
                raise SpecError((key,), "with a fixed --price, give this too")
        needs = {
            "roof_kw": (self.place or not self.roof_kw, "a roof needs its --place"),
            "battery_kw": (self.battery_kwh, "give the battery's --battery-kwh too"),
            "tilt": (self.roof_kw, "give the roof's --roof-kw too"),
            "azimuth": (self.roof_kw, "give the roof's --roof-kw too"),
            "fees": (self.zone and not self.region, "this price holds all fees already"),
        }
        for key, (is_met, message) in needs.items():
            if key in self.model_fields_set and not is_met:
                raise SpecError((key,), message)
        if self.place and self.place[0] < 0 and "azimuth" not in self.model_fields_set:
            vars(self)["azimuth"] = 0
        return self

    @property
    def region(self) -> str | None:
        """In Great Britain."""
        return self.zone[-1] if self.zone and self.zone.startswith("GB-") else None

    @property
    def converts_currency(self) -> bool:
        return (self.zone or "").startswith(_OWN_CURRENCIES)

    @property
    def price_terms(self) -> str:
        terms = "CC BY 4.0" if self.zone in _OPEN_ZONES else "for private and internal use only in this zone"
        return f"From Energy-Charts.info, {terms}"

    @property
    def commits_at(self) -> str:
        """An hour after tomorrow's prices usually appear."""
        publication = (OctopusFeed if self.region else EnergyChartsFeed).publication
        if not (self.zone and publication):
            return "14:00"
        return f"{datetime.fromtimestamp(publication.of(10**9) + HOUR, ZoneInfo(self.timezone or '')):%H:%M}"

    def text(self) -> str:
        environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
        environment.filters["n"] = "{:.10g}".format
        return environment.from_string(Path(__file__).with_suffix(".jinja").read_text(encoding="utf-8")).render(
            site=self,
            agile=AGILE,
            place=self.place and "latitude: {:.10g}, longitude: {:.10g}".format(*self.place),
            url=f", url: {json.dumps(self.feed_url)}" if self.feed_url else "",
            assumed=lambda *keys: not self.model_fields_set.issuperset(keys),
        )
