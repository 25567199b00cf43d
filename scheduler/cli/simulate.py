"""`gridhelm simulate`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, err, out, print_json
from gridhelm.scheduler.cli.operating import operator_session


def command(
    site_path: SiteArgument,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Such as 30min.", show_default="until Ctrl-C")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Play the site's devices and meters on its broker, to rehearse `gridhelm run` without any."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.models.core.spec import format_duration, parse_duration
    from gridhelm.scheduler.simulation.real_time import RealTimeSimulation, subscriptions

    try:
        seconds = None if duration is None else parse_duration(duration)
    except ValueError as error:
        raise InputError(f"--for: '{duration}': {error}.") from None
    site, console = load_site(site_path), err if as_json else out
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with operator_session(site, subscriptions(site)) as link:
        rehearsal = RealTimeSimulation(site, link, lambda line: console.print(line, soft_wrap=True))
        with suppress(KeyboardInterrupt):
            rehearsal.run(seconds)
    summary = rehearsal.summary()
    if as_json:
        print_json(summary)
    else:
        out.print(f"Simulated {format_duration(summary['seconds'])}, and heard {summary['setpoints']} setpoints.")
    if not summary["setpoints"]:
        err.print(f"No setpoint came. Is `gridhelm run {site_path}` running, and not paused?", soft_wrap=True)
