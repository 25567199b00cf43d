"""`gridhelm contracts`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, ReportOption, err, print_json
from gridhelm.scheduler.cli.studies import (
    GapOption,
    ScenariosOption,
    SeedOption,
    StudyArgument,
    WriteSiteOption,
    open_study,
    print_tables,
)

if TYPE_CHECKING:
    from gridhelm.models.core.errors import KeyPath


def command(
    study_path: StudyArgument,
    scenarios: ScenariosOption = None,
    seed: SeedOption = None,
    gap: GapOption = 1e-4,
    time_limit: Annotated[
        float, typer.Option(min=0.01, metavar="SECONDS", help="Then take the best so far, as Ctrl-C does.")
    ] = 60,
    write_site: WriteSiteOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Choose the volumes of forward contracts, and rank equipment by its efficiency's worth."""
    from gridhelm.adapters.config import site_writer
    from gridhelm.adapters.reports import contracts
    from gridhelm.models.studies.contracts import signed_contracts
    from gridhelm.models.studies.contracts_study import ContractsStudy
    from gridhelm.scheduler.planning.studies import run_contracts

    study, site = open_study(study_path, ContractsStudy, scenarios, seed, report, write_site)
    signed = run_contracts(study, site, gap=gap, time_limit_s=time_limit)
    if as_json:
        print_json(signed.as_json())
    else:
        print_tables(contracts.tables(site, study, signed), contracts.notes(signed))
    if write_site:
        by_grid = signed_contracts(study, signed.volumes_kw)
        additions: dict[KeyPath, dict[str, object]] = {("assets", grid, "contracts"): by_grid[grid] for grid in by_grid}
        site_writer.write_site(write_site, study.site, additions, "With the contracts that gridhelm contracts chose.")
        err.print(f"Wrote {write_site}")
    if report:
        contracts.write_report(report, site, study, signed)
        err.print(f"Wrote {report}")
