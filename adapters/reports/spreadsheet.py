"""A schedule as a table, with one row for each step."""

import csv
import io
from datetime import datetime
from pathlib import Path

import numpy as np

from adapters.reports.output import check_destination, write_text
from models.assets import Grid, Load
from models.plan import Plan
from models.site import Site
from models.values import Value, evaluate


def write_csv(path: Path, site: Site, plan: Plan) -> None:
    check_destination(path, site)
    columns = {"hours": plan.timeline.hours}
    for name, asset in site.assets.items():
        inputs: dict[str, Value | None] = {}
        if isinstance(asset, Grid):
            inputs = {"import_price": asset.import_price, "export_price": asset.export_price}
        elif isinstance(asset, Load):
            inputs = {"demand_kw": asset.demand}
        given = {key: evaluate(value, plan.series, plan.timeline) for key, value in inputs.items() if value is not None}
        columns |= {f"{name}.{key}": values for key, values in (given | plan.assets[name]).items()}
    columns |= {f"bus.{bus}.{key}": values for bus, fields in plan.buses.items() for key, values in fields.items()}

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["time", "local_time", *map(as_text, columns)])
    rows = np.round(np.column_stack(list(columns.values())), 6) + 0.0
    for start, row in zip(plan.timeline.starts.tolist(), rows.tolist(), strict=True):
        moment = datetime.fromtimestamp(start, site.zone)
        writer.writerow([moment.isoformat(), f"{moment:%Y-%m-%d %H:%M:%S}", *map(_number, row)])
    write_text(path, text.getvalue())


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, as a name may with its '-'."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _number(value: float) -> str:
    return f"{value:f}".rstrip("0").rstrip(".") if np.isfinite(value) else ""
