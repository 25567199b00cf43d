"""What `size` and `contracts` share: their arguments, and their tables in the terminal."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from rich import box
from rich.table import Table

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import out

if TYPE_CHECKING:
    from gridhelm.adapters.reports import page
    from gridhelm.models.site import Site
    from gridhelm.models.studies.study import Study

StudyT = TypeVar("StudyT", bound="Study")

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
ScenariosOption = Annotated[int | None, typer.Option(min=1, max=10_000, help="Instead of the study's number.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Instead of the study's seed.")]
GapOption = Annotated[float, typer.Option(min=0, max=1, help="Stop this close to the proven bound.")]
WriteSiteOption = Annotated[
    Path | None, typer.Option(metavar="FILE.yaml", help="Write the site with the result in it.")
]


def open_study(
    path: Path, kind: type[StudyT], scenarios: int | None, seed: int | None, report: Path | None, new_site: Path | None
) -> tuple[StudyT, "Site"]:
    """Loads it, applies the options, and refuses a destination before the long work."""
    from gridhelm.adapters.config.site_writer import check_new_site
    from gridhelm.adapters.config.study_file import load_study
    from gridhelm.adapters.reports.output import check_destination

    study, site = load_study(path, kind)
    options = {key: value for key, value in {"scenarios": scenarios, "seed": seed}.items() if value is not None}
    if options and study.given_scenarios:
        raise InputError(f"--{next(iter(options))}: {path} lists its scenarios, so none are drawn. Leave it out.")
    check_destination(report, site)
    check_new_site(new_site)
    if report and new_site and report.resolve() == new_site.resolve():
        raise InputError(f"--report and --write-site both name {report}. Give each a file of its own.")
    return study.model_copy(update=options), site


def print_tables(tables: Iterable["page.PageTable"], notes: Iterable[str]) -> None:
    for shown in tables:
        table = Table(title=shown.title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False)
        for column, heading in enumerate(shown.headings):
            table.add_column(heading, justify="left" if column < shown.text_columns else "right", overflow="fold")
        for row in shown.rows:
            table.add_row(*row)
        if shown.rows:
            out.print(table)
    for note in notes:
        out.print(note, style="yellow")
