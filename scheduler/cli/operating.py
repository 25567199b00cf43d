"""What the operators' commands share: they reach a daemon through its broker or its state directory."""

import json
import os
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from gridhelm.models.core.errors import InputError, ServiceError, suggest
from gridhelm.models.core.formatting import kw

if TYPE_CHECKING:
    from gridhelm.adapters.mqtt import Link
    from gridhelm.models.site import Site

ANSWER_WITHIN_S = 10
_SILENT_AFTER_S = 180  # a running daemon reports each minute

StateDirOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The daemon's state.", show_default="~/.local/state/gridhelm/<site name>"),
]
AtOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="A past moment, in ISO 8601; local without offset.", show_default="now"),
]


def operator_session(site: "Site", subscriptions: Collection[str]) -> AbstractContextManager["Link"]:
    """With the login in GRIDHELM_MQTT_USERNAME and GRIDHELM_MQTT_PASSWORD, or else the site file's."""
    from pydantic import SecretStr

    from gridhelm.adapters.mqtt import session

    settings = site.mqtt
    if username := os.environ.get("GRIDHELM_MQTT_USERNAME"):
        password = os.environ.get("GRIDHELM_MQTT_PASSWORD")
        settings = settings.model_copy(update={"username": username, "password": password and SecretStr(password)})
    return session(settings, subscriptions)


def ask(
    site: "Site", topic: str, payload: str, answer_topic: str, is_answer: Callable[[dict[str, Any]], object]
) -> dict[str, Any]:
    """Sends the daemon an order, and waits for its answer."""
    answers: list[dict[str, Any]] = []
    with operator_session(site, [answer_topic]) as link:

        def has_answer() -> bool:
            for message in link.receive():
                with suppress(ValueError, KeyError, TypeError):
                    if is_answer(document := json.loads(message.payload)):
                        answers.append(document)
            return bool(answers)

        link.publish(topic, payload)
        link.flush(ANSWER_WITHIN_S)
        if link.problem:
            raise ServiceError(f"{link.problem}, or give an operator's login in GRIDHELM_MQTT_USERNAME and _PASSWORD.")
        if not link.wait(ANSWER_WITHIN_S, has_answer):
            raise ServiceError(f"the daemon gave no answer in {ANSWER_WITHIN_S} s. See `gridhelm status`.")
    return answers[0]


def is_silent(status: Mapping[str, Any]) -> bool:
    """A broker may keep a status from a daemon that is long gone."""
    return time.time() - datetime.fromisoformat(status["time"]).timestamp() > _SILENT_AFTER_S


def check_asset(site: "Site", name: str) -> None:
    if name not in site.assets:
        raise InputError(f"there is no asset '{name}'. {suggest(name, site.assets)}")


def local_time(moment: float | str, zone: ZoneInfo) -> str:
    """Of seconds since the epoch, or of ISO 8601."""
    seconds = datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
    return f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M:%S}"


def describe_setpoint(site: "Site", name: str, setpoint: Mapping[str, Any]) -> str:
    """Of one as it is published."""
    moves = (f"{key} {kw(setpoint[f'{key}_kw'])}" for key in ("shift", "shed") if setpoint.get(f"{key}_kw"))
    is_cap = name in site.devices and site.devices[name].takes_cap
    power = "off" if setpoint.get("running") is False else "cap " * is_cap + kw(setpoint["power_kw"])
    action = ", ".join([power, *moves])
    return f"{action} ({', '.join(dict.fromkeys([setpoint['source'], setpoint['reason']]))})"
