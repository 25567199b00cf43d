"""`gridhelm explain`."""

import time
from typing import Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, parse_moment, print_json
from gridhelm.scheduler.cli.operating import AtOption, StateDirOption, check_asset, describe_setpoint, local_time


def command(
    site_path: SiteArgument,
    asset: Annotated[str | None, typer.Argument(metavar="[ASSET]", show_default="all")] = None,
    at: AtOption = None,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say why each device is, or was, told what it is."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.state_store import default_state_dir
    from gridhelm.scheduler.daemon.history import explain_moment

    site = load_site(site_path)
    if asset is not None:
        check_asset(site, asset)
    moment = time.time() if at is None else parse_moment(at, "--at", site.zone)
    account = explain_moment(state_dir or default_state_dir(site.name), moment, asset)
    if as_json:
        print_json(account)
        return
    basis = f"the plan of {local_time(account['planned_at'], site.zone)}" if account["planned_at"] else "no plan"
    out.print(f"{site.name} at {local_time(moment, site.zone)}, on {basis}")
    if not account["sent"]:
        out.print("These setpoints were not sent: the daemon was paused, or had no broker.")
    for name, setpoint in account["assets"].items():
        out.print(f"\n{name}: {describe_setpoint(site, name, setpoint)}\n  {setpoint['explanation']}", soft_wrap=True)
