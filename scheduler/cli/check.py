"""`gridhelm check`."""

import time
from collections import Counter
from typing import Annotated

import typer

from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, print_json

_STYLES = {"ok": "green", "note": "dim", "warning": "yellow", "error": "bold red", "unreachable": "bold red"}


def command(
    site_path: SiteArgument,
    listen: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Listen to the devices this long, such as 5min, or 0 for not at all."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Try the site file, its series, the servers and the devices."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.text_file import quote
    from gridhelm.models.core.spec import parse_duration
    from gridhelm.scheduler.commissioning import check_site

    try:
        listen_s = None if listen is None else parse_duration(0 if listen == "0" else listen)
    except ValueError as error:
        raise InputError(f"--listen is {quote(listen)}: {error}.") from None
    site = load_site(site_path)

    findings = []
    for finding in check_site(site, time.time(), listen_s):
        findings.append(finding)
        if not as_json:
            out.print(f"{finding.level:8}", style=_STYLES[finding.level], end=" ")
            out.print(f"{finding.subject}: {finding.message}", soft_wrap=True)
    count = Counter(finding.level for finding in findings)
    failures = [finding for finding in findings if finding.level in ("error", "unreachable")]
    if as_json:
        print_json({"ok": not failures, "findings": [finding._asdict() for finding in findings]})
    if failures:
        listed = "".join(f"\n  {finding.subject}: {finding.message}" for finding in failures)
        raise (InputError if count["error"] else ServiceError)(f"{site_path} is not ready:{listed}")
    if not as_json:
        warnings = {0: "", 1: ", but for 1 warning"}.get(count["warning"], f", but for {count['warning']} warnings")
        out.print(f"{site_path} is in order{warnings}.", soft_wrap=True)
