"""`gridhelm replay`."""

from gridhelm.scheduler.cli.common import JsonOption, MpsOption, SiteArgument, out, parse_moment, print_json
from gridhelm.scheduler.cli.operating import AtOption, StateDirOption, describe_setpoint, local_time


def command(
    site_path: SiteArgument,
    at: AtOption = None,
    state_dir: StateDirOption = None,
    mps: MpsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a past cycle again from its kept inputs, and compare the two decisions."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.reports.output import check_destination
    from gridhelm.adapters.state_store import default_state_dir
    from gridhelm.scheduler.daemon.history import replay_cycle

    site = load_site(site_path)
    check_destination(mps, site)
    moment = None if at is None else parse_moment(at, "--at", site.zone)
    replay = replay_cycle(state_dir or default_state_dir(site.name), moment, mps)
    if as_json:
        print_json(replay)
        return
    verdict = "the same decision" if replay["reproduced"] else "another outcome"
    out.print(f"Cycle {replay['cycle']} of {local_time(replay['time'], site.zone)} gives {verdict}.")
    for difference in replay["differences"]:
        out.print(f"  ! {difference}", soft_wrap=True)
    if replay["failure"]:
        out.print(f"  No plan: {replay['failure']}", soft_wrap=True)
    for name, setpoint in replay["setpoints"].items():
        out.print(f"  {name}: {describe_setpoint(site, name, setpoint)}", soft_wrap=True)
