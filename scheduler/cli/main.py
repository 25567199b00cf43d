"""The `gridhelm` command: its subcommands, and the exit codes."""

import importlib
import os
import sys

import typer

from gridhelm.models.core.errors import InputError, PlanningError, ServiceError

# Each is a module of this package, with a function `command`.
COMMANDS = {
    "First steps": ("demo", "init", "check", "series", "schema", "load", "simulate"),
    "Operation": ("run", "status", "override", "explain", "replay"),
    "Planning": ("plan", "backtest", "pareto", "size", "contracts"),
}


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Schedules a site's batteries, generators and flexible loads.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for panel, names in COMMANDS.items():
        for name in names:
            app.command(name, rich_help_panel=panel)(importlib.import_module(f"gridhelm.scheduler.cli.{name}").command)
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
