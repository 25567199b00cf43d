"""What `gridhelm init` asks on a terminal, and how it reads its flags."""

from collections.abc import Mapping
from typing import Any, TypeVar

import typer
from pydantic import ValidationError

from gridhelm.adapters.templates.own_site import Answers, OwnSite
from gridhelm.adapters.text_file import printable
from gridhelm.models.core.errors import InputError, SpecError
from gridhelm.scheduler.cli.common import err

AnswersT = TypeVar("AnswersT", bound=Answers)

_FIXED = "fixed"


def checked(kind: type[AnswersT], answers: Mapping[str, Any]) -> AnswersT:
    try:
        return kind.model_validate(answers)
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        key = str(error["loc"][0] if error["loc"] or not isinstance(cause, SpecError) else cause.path[0])
        reason = printable(error["msg"].removeprefix("Value error, ").replace("Input should", "it must"))
        raise InputError(f"--{key.replace('_', '-')}: {reason}{'' if reason.endswith(('.', '?')) else '.'}") from None


def ask(flags: Mapping[str, Any]) -> OwnSite | None:
    """Asks for what the flags have not settled. None: the user would rather have the example."""
    answers = dict(flags)
    checked(Answers, answers)

    def question(key: str, text: str, *, needed: bool = False) -> None:
        while key not in answers:
            if not (reply := typer.prompt(text, default="", show_default=False, err=True).strip()):
                if needed:
                    continue
                return None
            if key == "zone" and reply.lower() == _FIXED:
                return question("price", "Price of a kWh", needed=True)
            try:
                checked(Answers, {key: reply})
                answers[key] = reply
            except InputError as error:
                err.print(str(error).partition(": ")[2], soft_wrap=True)
        return None

    if "price" not in answers:
        example = "" if flags else "; Enter for an example site"
        text = f"Country or price zone (such as DE, SE3 or GB-C; '{_FIXED}' for a fixed price{example})"
        question("zone", text, needed=bool(flags))
        if not answers:
            return None
    if "price" in answers:
        question("currency", "Currency (such as USD)", needed=True)
        question("timezone", "Time zone (such as America/Denver)", needed=True)
    question("battery_kwh", "Battery's capacity in kWh (Enter for none)")
    if checked(Answers, answers).battery_kwh:
        question("battery_kw", "Its power in kW (Enter for half of that)")
    question("roof_kw", "Roof's peak power in kW (Enter for none)")
    if has_roof := bool(checked(Answers, answers).roof_kw):
        question("tilt", "Its tilt in degrees (Enter for 30)")
        question("azimuth", "Where it faces: 90 is east, 180 south (Enter for the equator)")
    question("place", "Latitude and longitude (such as 48.14,11.58)", needed=has_roof)
    question("yearly_kwh", "Yearly consumption in kWh (Enter for 4000)")
    question("use", "Is it a home or a business (Enter for home)")
    while True:
        try:
            return checked(OwnSite, answers)
        except InputError as error:
            if "place" in flags or not str(error).startswith("--place"):
                raise
            err.print(str(error).partition(": ")[2], soft_wrap=True)
            del answers["place"]
            question("place", "Latitude and longitude", needed=True)
