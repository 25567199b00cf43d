"""`gridhelm run`."""

import logging
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, print_json
from gridhelm.scheduler.cli.operating import StateDirOption

if TYPE_CHECKING:
    from gridhelm.models.site import Site


def command(
    site_path: SiteArgument,
    state_dir: StateDirOption = None,
    paused: Annotated[bool, typer.Option("--paused", help="Plan and record, but send nothing until resumed.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run the daemon. SIGHUP reloads the site file, and SIGTERM releases the devices."""
    # Until there is a daemon to tell, a signal must not end the process by its default action.
    early: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: early.append(number))

    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.state_store import default_state_dir, has_cycles
    from gridhelm.scheduler.daemon import Daemon

    start_logging()
    site = load_site(site_path)
    state_dir = state_dir or default_state_dir(site.name)
    if not has_cycles(state_dir):  # otherwise the last good series can stand in
        _check_files(site)
    daemon = Daemon(site, state_dir, paused=paused)

    def obey(number: int, _frame: object = None) -> None:
        if number == signal.SIGHUP:
            daemon.reload(lambda: _reread(site_path))
        else:
            daemon.stop()

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, obey)
    for signalled in early:
        obey(signalled)
    with daemon:
        daemon.run()
    if as_json:
        print_json(daemon.status | {"state": "offline"})


def start_logging() -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    logging.getLogger("apscheduler").setLevel(logging.WARNING)


def _reread(path: Path) -> "Site":
    from gridhelm.adapters.config.site_file import load_site

    site = load_site(path)
    _check_files(site)
    return site


def _check_files(site: "Site") -> None:
    from gridhelm.adapters.sources.reader import SeriesReader

    reader = SeriesReader(site)
    for (name, side), source in reader.sources.items():
        if source.file and name in site.needed_series:
            reader.read(name, side, 0, 0)
