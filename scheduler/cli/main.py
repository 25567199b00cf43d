"""The `gridhelm` command: its subcommands, and the exit codes."""

import importlib
import os
import sys
from typing import Annotated

import typer

from gridhelm.models.core.errors import InputError, PlanningError, ServiceError
from gridhelm.scheduler.cli.help_text import Command, CommandGroup

# Each is a module of this package, with a function `command`.
COMMANDS = {
    "First steps": ("demo", "init", "check", "series", "schema", "load", "simulate"),
    "Operation": ("run", "bridge", "status", "override", "peak", "explain", "replay"),
    "Planning": ("plan", "backtest", "bill", "pareto", "size", "contracts"),
}


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"gridhelm {version('gridhelm')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Schedules a site's batteries, generators and flexible loads.",
        cls=CommandGroup,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for panel, names in COMMANDS.items():
        for name in names:
            module = importlib.import_module(f"gridhelm.scheduler.cli.{name}")
            app.command(name, cls=Command, rich_help_panel=panel)(module.command)
    return app


def main() -> None:
    # The matrices are small, so BLAS threads only cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="gridhelm")
    except (InputError, PlanningError, ServiceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
