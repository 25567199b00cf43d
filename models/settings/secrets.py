"""Passwords and tokens.

A section holds a secret `X` as a `Secret`, beside an optional path `X_file`. The site file's loader expands `${ENV}`
and reads `X_file` into `X`, so all other code looks at `X` alone. Printing or dumping a section shows asterisks.
"""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, SecretStr, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import Spec

SECRET_KEYS = frozenset({"password", "token"})
"""No message may quote the value of one of these keys."""


def _check_secret(secret: object) -> object:
    text = secret.get_secret_value() if isinstance(secret, SecretStr) else secret
    if not isinstance(text, str):
        raise ValueError("put the secret in quotes, or YAML reads it as something other than text")
    if not text or not text.isprintable():
        raise ValueError("a secret is one line of text, and not empty")
    return secret


Secret = Annotated[SecretStr, BeforeValidator(_check_secret)]


class Login(Spec):
    """A section for a server that may ask for a user name and password."""

    username: str | None = None
    password: Secret | None = None
    """Best given as `${VARIABLE}`, or through `password_file`."""
    password_file: Path | None = None
    """A file that holds the password."""

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.password or self.password_file) and not self.username:
            raise SpecError(("username",), "a password needs a 'username'")
        return self
