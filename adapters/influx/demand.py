"""Reads back what the daemon recorded of a grid: its import, and the corrections of its peaks."""

from contextlib import suppress

import numpy as np

from gridhelm.adapters.influx.client import Client
from gridhelm.adapters.influx.syntax import literal
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.tariffs.corrections import Correction


def read_import(client: Client, site: str, grid: str, start: int, end: int) -> Samples:
    """The mean of each minute that has a reading. It stands for the next two as well, if they have none."""

    def statement(*span: int) -> str:
        where = _of(site, grid, *span)
        return f'SELECT mean("power_kw") FROM "gridhelm_telemetry" WHERE {where} GROUP BY time({MINUTE}s) fill(none)'

    tables = client.query_span(statement, start, end, bucket=MINUTE)
    rows = np.array([row for table in tables for row in table.rows if row[1] is not None], dtype=float).reshape(-1, 2)
    starts = rows[:, 0].astype(np.int64) // 1000
    gaps = np.diff(starts, append=2**40)
    return Samples(starts, starts + np.where(gaps <= 3 * MINUTE, gaps, MINUTE), rows[:, 1])


def read_corrections(client: Client, site: str, grid: str, charge: str, start: int, end: int) -> list[Correction]:
    def statement(*span: int) -> str:
        where = f'{_of(site, grid, *span)} AND "charge" = {literal(charge)}'
        return f'SELECT "correction" FROM "gridhelm_demand" WHERE {where}'

    corrections = []
    for table in client.query_span(statement, start, end + 1):
        for _, text in table.rows:
            with suppress(ValueError):  # someone else's point
                corrections.append(Correction.model_validate_json(str(text)))
    return corrections


def _of(site: str, grid: str, start: int, end: int) -> str:
    return f'"site" = {literal(site)} AND "asset" = {literal(grid)} AND time >= {start}s AND time < {end}s'
