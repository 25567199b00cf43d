"""`gridhelm size`."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.scheduler.cli.common import ClusterOption, JsonOption, ReportOption, err, print_json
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
    from gridhelm.models.studies.search import Bounds


class Method(StrEnum):
    BENDERS = "benders"
    EXTENSIVE = "extensive"


def command(
    study_path: StudyArgument,
    method: Annotated[Method, typer.Option(help="Decompose by scenario, or solve it whole.")] = Method.BENDERS,
    scenarios: ScenariosOption = None,
    seed: SeedOption = None,
    gap: GapOption = 1e-3,
    time_limit: Annotated[
        float | None, typer.Option(min=0.01, metavar="SECONDS", help="Then take the best so far, as Ctrl-C does.")
    ] = None,
    cluster: ClusterOption = None,
    write_site: WriteSiteOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Choose how many of each candidate unit to build."""
    from gridhelm.adapters.config import site_writer
    from gridhelm.adapters.reports import sizing
    from gridhelm.models.studies.building import built_assets
    from gridhelm.models.studies.sizing_study import SizingStudy
    from gridhelm.scheduler.planning.studies import run_sizing

    study, site = open_study(study_path, SizingStudy, scenarios, seed, report, write_site)
    sized = run_sizing(
        study,
        site,
        method=method.value,
        gap=gap,
        time_limit_s=time_limit,
        variations=report is not None,
        cluster=cluster,
        show=_show_bounds,
    )
    if as_json:
        print_json(sized.as_json())
    else:
        print_tables(sizing.tables(site, study, sized), sizing.notes(sized))
    if write_site:
        built = built_assets(study, sized.design.units)
        site_writer.write_site(write_site, study.site, {("assets",): built}, "With the units that gridhelm size chose.")
        err.print(f"Wrote {write_site}")
    if report:
        sizing.write_report(report, site, study, sized)
        err.print(f"Wrote {report}")


def _show_bounds(bounds: "Bounds", seconds: float) -> None:
    best = f"best {bounds.upper:16,.0f}   gap {bounds.gap:8.3%}" if math.isfinite(bounds.upper) else "no design yet"
    err.print(f"{seconds:6.1f} s   bound {bounds.lower:16,.0f}   {best}")
