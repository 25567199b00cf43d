"""The MQTT broker."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import Duration, format_duration
from gridhelm.models.settings.secrets import Login

HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-fA-F]*:[\da-fA-F]*:[\w:.%]*")
"""A name, or an address of IPv4 or IPv6."""


class MqttSettings(Login):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Absent: 1883, or 8883 with TLS."""
    protocol: Literal["5", "3.1.1"] = "5"
    """Only MQTT 5 tells a client that the broker refused its message."""
    tls: bool = False
    """Encrypt, and verify the broker against the system's authorities. Any of the three files implies it."""
    ca_file: Path | None = None
    """The authority that signed the broker's certificate."""
    cert_file: Path | None = None
    """Our own certificate, where the broker asks for one."""
    key_file: Path | None = None
    """Its private key, where that is not in the same file."""
    prefix: str = "gridhelm"
    """Topics are under `<prefix>/<site name>/`."""
    repeat: Annotated[Duration, Field(ge=1)] = 10
    """How often an unchanged setpoint is sent again."""
    valid_for: Duration = 60
    """How long a device may follow a setpoint."""
    home_assistant: bool = False
    """Announce sensors and override controls by MQTT discovery."""

    @field_validator("protocol", mode="before", json_schema_input_type=Literal[5, "5", "3.1.1"])
    @classmethod
    def _allow_number(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if not HOST.fullmatch(host):
            raise ValueError("give the broker's name or address alone; 'port' and 'tls' are keys of their own")
        return host

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"[\w.-]{1,64}(/[\w.-]{1,64}){0,7}", prefix):
            raise ValueError("a prefix is letters, digits, '_', '.' and '-', with '/' between its levels")
        return prefix

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.valid_for <= self.repeat:
            wanted = format_duration(3 * self.repeat)
            raise SpecError(("valid_for",), f"a setpoint would expire before it is repeated. Write {wanted} or more")
        if self.key_file and not self.cert_file:
            raise SpecError(("key_file",), "a key needs its 'cert_file'")
        return self

    @property
    def encrypted(self) -> bool:
        return self.tls or bool(self.ca_file or self.cert_file)

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.encrypted else 1883)
