"""A schedule as a table, with one row for each step."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.adapters.reports.output import check_destination, write_text
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.values import evaluate
from gridhelm.models.site import Site

if TYPE_CHECKING:
    import pandas as pd


def schedule_table(site: Site, plan: Plan) -> "pd.DataFrame":
    """One row a step, indexed by its start in the site's zone. The columns are those of `--csv`."""
    import pandas as pd  # slow to import, and most commands do without it

    columns = {"hours": plan.timeline.hours}
    for name, asset in site.assets.items():
        inputs = asset.shown_inputs()
        given = {key: evaluate(value, plan.series, plan.timeline) for key, value in inputs.items() if value is not None}
        columns |= {f"{name}.{key}": values for key, values in (given | plan.assets[name]).items()}
    columns |= {f"bus.{bus}.{key}": values for bus, fields in plan.buses.items() for key, values in fields.items()}
    starts = pd.to_datetime(plan.timeline.starts, unit="s", utc=True).tz_convert(site.zone)
    return pd.DataFrame(columns, index=starts.rename("time"), dtype=float)


def write_csv(path: Path, site: Site, plan: Plan) -> None:
    check_destination(path, site)
    table = schedule_table(site, plan).map(_number).rename(columns=as_text)
    table.insert(0, "local_time", [f"{start:%Y-%m-%d %H:%M:%S}" for start in table.index])
    write_text(path, table.rename(index=lambda start: start.isoformat()).to_csv(lineterminator="\r\n"))


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, as a name may with its '-'."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _number(value: float) -> str:
    return f"{value:zf}".rstrip("0").rstrip(".") if np.isfinite(value) else ""
