"""The InfluxDB server, and where in it a series is."""

from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, MINUTE, Duration, Spec
from gridhelm.models.settings.secrets import Login, Secret

LONGEST_HOLD = 366 * DAY


def check_hold(gaps: str | None, hold_for: int) -> None:
    if not MINUTE <= hold_for <= LONGEST_HOLD:
        raise SpecError(("hold_for",), "a value can be held for between 1min and 366d")
    if hold_for != DAY and gaps != "hold":
        raise SpecError(("hold_for",), "this has no effect without 'gaps: hold'")


def _check_identifier(text: str) -> str:
    if not 0 < len(text) <= 256 or any(character < " " for character in text):
        raise ValueError("a name in InfluxDB is one line of 1 to 256 characters")
    return text


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Identifier = Annotated[str, AfterValidator(_check_identifier)]
TagValue = Annotated[Identifier, BeforeValidator(_whole_number_as_text, json_schema_input_type=str | int)]


class InfluxSettings(Login):
    url: str = "http://127.0.0.1:8086"
    database: Identifier
    """Where gridhelm writes, and by default reads. In InfluxDB 2, the bucket."""
    token: Secret | None = None
    """For InfluxDB 2 and 3, instead of a user name and password."""
    token_file: Path | None = None
    """A file that holds the token."""
    ca_file: Path | None = None
    """The authority behind an https server's certificate, where the system does not know it."""
    timeout: Duration = 10
    """For each request."""
    plans: Literal["overwrite", "append"] = "overwrite"
    """Whether a new plan replaces the last one's points or is stored beside them, as InfluxDB 3 Core needs."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url or "?" in url:
            raise ValueError("give the address alone here, and any login as 'username' and 'password'")
        try:
            parts = urlsplit(url)
            is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "#" not in url
        except ValueError:
            is_address = False
        if not is_address:
            raise ValueError("an address such as http://127.0.0.1:8086 is needed here")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if (self.token or self.token_file) and self.username:
            raise SpecError(("username",), "give either a token, or a user name and password")
        if self.token and not self.token.get_secret_value().isascii():
            raise SpecError(("token",), "a token holds ASCII characters only: copy it again")
        if self.ca_file and not self.url.lower().startswith("https:"):
            raise SpecError(("ca_file",), "this has no effect unless 'url' starts with https://")
        if not 1 <= self.timeout <= 10 * MINUTE:
            raise SpecError(("timeout",), "the time-out must lie between 1s and 10min")
        return self


class InfluxSource(Spec):
    measurement: Identifier
    field: Identifier = "value"
    tags: Annotated[dict[Identifier, TagValue], Field(max_length=20)] = {}
    database: Identifier | None = None
    """Where it is not the one in the `influx` section."""
    retention_policy: Identifier | None = None
    """Where it is not the database's default."""
    counter: bool = False
    """The field is a meter's running total."""
    gaps: Literal["missing", "hold"] = "missing"
    """`hold` is for a field that is written only when it changes: each value stands until the next."""
    hold_for: Duration = DAY
    """How long a value stands at most, so that a dead sensor is not believed for ever."""

    @model_validator(mode="after")
    def _check_hold(self) -> Self:
        check_hold(self.gaps, self.hold_for)
        return self
