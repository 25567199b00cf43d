"""`gridhelm bridge`."""

import signal
from typing import Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, print_json
from gridhelm.scheduler.cli.run import start_logging


def command(
    site_path: SiteArgument,
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help="Log in to the broker with this name, not the site file's.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the Modbus bridge. It releases a device when its setpoint lapses, and all of them when it stops."""
    from gridhelm.adapters.config.site_file import load_bridge_site
    from gridhelm.scheduler.bridge.service import Bridge

    start_logging()
    site = load_bridge_site(site_path)
    if username and site.mqtt.username:
        site = site.model_copy(update={"mqtt": site.mqtt.model_copy(update={"username": username})})
    bridge = Bridge(site)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: bridge.stop())
    bridge.run()
    if as_json:
        print_json(bridge.status())
