"""A model as an MPS file, which any solver reads."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from gridhelm.adapters.reports.output import write_text
from gridhelm.models.core.plan import Plan
from gridhelm.models.optimisation.engine import Engine
from gridhelm.models.optimisation.listing import Listing
from gridhelm.models.optimisation.search import with_binaries
from gridhelm.models.optimisation.solver import Solver


class ModelFile:
    """On leaving, writes the last program that its solver was given: after a failure, the one that failed."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._listings = path, list[Listing]()
        self.solver = Solver(self._listings.append if path else None)

    def choose(self, plan: Plan) -> None:
        """The program behind this plan, whatever was solved after it."""
        self._listings = [listing for listing in self._listings if listing.timeline is plan.timeline]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._path and self._listings:
            _write(self._path, self._listings[-1])


def _write(path: Path, listing: Listing) -> None:
    """With a binary for each exclusive pair that is open, where our own search adds them only as it needs them."""
    program, columns, rows = listing.program, listing.column_names(), listing.row_names()
    is_open = np.asarray((program.upper[program.exclusive] > 0).all(axis=1))
    pairs = [f"{columns[first]}|{columns[second]}" for first, second in program.exclusive[is_open].tolist()]
    engine = Engine()
    engine.load(with_binaries(program, is_open), integers=True)
    for index, name in enumerate(columns + pairs):
        engine.passColName(index, name)
    for index, name in enumerate(rows + [f"{pair}:{side}" for pair in pairs for side in ("first", "second")]):
        engine.passRowName(index, name)
    with TemporaryDirectory() as folder:  # HiGHS chooses the format by the file's name
        engine.writeModel(str(draft := Path(folder, "gridhelm.mps")))
        write_text(path, draft.read_text(encoding="utf-8"))
