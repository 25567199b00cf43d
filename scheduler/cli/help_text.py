"""`--help` without Python's type names, which typer would show beside every option."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _placeholder(parameter: Any, shown: str) -> str | None:
    if parameter.param_type_name == "argument" or parameter.is_flag:
        return None
    if parameter.metavar or "|" in shown:
        return str(parameter.metavar or shown.strip("<>"))
    return "NUMBER" if shown.startswith(("<int", "<float")) else "TEXT"


def _reworded(parameters: list[Any]) -> list[Any]:
    for each in parameters:
        each.display_type_rich = lambda ctx, each=each: _placeholder(each, each.display_type(ctx))
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _reworded(super().get_params(ctx))


class CommandGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _reworded(super().get_params(ctx))
