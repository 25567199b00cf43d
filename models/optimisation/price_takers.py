"""Each asset alone, with the rows that it shares paid for at given prices: a Lagrangian relaxation.

An asset's own rows are a small part of the program, so this tells quickly what a solve of the whole can give at most.
"""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.engine import Basis
from gridhelm.models.optimisation.program import InfeasibleError
from gridhelm.models.optimisation.relaxation import Answer, Relaxation


class PriceTakers:
    def __init__(self, whole: Relaxation, owners: Ints) -> None:
        """`owners` holds the number of each column's asset, or -1."""
        program = whole.program
        self._whole, self._owners = whole, owners
        self.integer_owners = owners[program.is_integer]
        self._row_owners = np.full(len(program.row_lower), -1)
        self._row_owners[program.rows] = owners[program.columns]
        self._row_owners[program.rows[self._row_owners[program.rows] != owners[program.columns]]] = -1
        self._columns: dict[int, Ints] = {}
        self._parts: dict[int, Relaxation] = {}
        self._priced_at: dict[int, Floats] = {}
        self._costs: tuple[Floats, Floats] | None = None

    def alone(self, owner: int, prices: Floats) -> Relaxation:
        """`prices` has one for each row of the whole."""
        if owner not in self._parts:
            self._columns[owner] = np.flatnonzero(self._owners == owner)
            self._parts[owner] = self._part(self._owners == owner, self._row_owners == owner)
        if self._priced_at.get(owner) is not prices:
            self._priced_at[owner] = prices
            self._parts[owner].reprice(self._costs_at(prices)[self._columns[owner]])
        return self._parts[owner]

    def most_gain(self, standing: Answer, owner: int, integers: Floats) -> float:
        """`standing` is the optimum with all integers fixed. Only the owner's are taken from `integers`."""
        if owner < 0:
            return np.inf
        part, own = self.alone(owner, standing.row_duals), integers[self.integer_owners == owner]
        part.bound(np.flatnonzero(part.program.is_integer), own, own)
        columns = self._columns[owner]
        try:
            return float(self._costs_at(standing.row_duals)[columns] @ standing.values[columns]) - part.optimum()
        except InfeasibleError:
            return -np.inf
        except PlanningError:
            return np.inf

    def starting_basis(self) -> Basis | None:
        """From the program without the assets that have integers, and each of those alone at its prices.

        None if the rest cannot do without them, as on an island.
        """
        units = np.unique(self.integer_owners[self.integer_owners >= 0])
        owners, prices = np.append(self._owners, self._row_owners), np.zeros(len(self._row_owners))
        basis, is_rest, width = np.zeros(len(owners), np.int8), ~np.isin(owners, units), len(self._owners)
        if not len(units) or not is_rest[:width].any():
            return None
        try:
            rest = self._part(is_rest[:width], is_rest[width:])
            answer = rest.solve()
            basis[is_rest], prices[is_rest[width:]] = rest.basis(answer), answer.row_duals
            for unit in units.tolist():
                part = self.alone(unit, prices)
                basis[owners == unit] = part.basis(part.solve())
        except (InfeasibleError, PlanningError):
            return None
        return basis

    def _costs_at(self, prices: Floats) -> Floats:
        if self._costs is None or self._costs[0] is not prices:
            program, shared = self._whole.program, np.where(self._row_owners < 0, prices, 0)
            earned = np.bincount(program.columns, program.entries * shared[program.rows], len(program.cost))
            self._costs = prices, program.cost - earned
        return self._costs[1]

    def _part(self, has_column: Flags, has_row: Flags) -> Relaxation:
        program = self._whole.program
        columns, rows = np.flatnonzero(has_column), np.flatnonzero(has_row)
        entries = np.flatnonzero(has_row[program.rows])
        entries = entries[has_column[program.columns[entries]]]
        part = replace(
            program,
            cost=program.cost[columns],
            offset=0,
            lower=program.lower[columns],
            upper=program.upper[columns],
            is_integer=program.is_integer[columns],
            rows=np.searchsorted(rows, program.rows[entries]),
            columns=np.searchsorted(columns, program.columns[entries]),
            entries=program.entries[entries],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
            exclusive=program.exclusive[:0],
            exclusive_groups=program.exclusive_groups[:0],
        )
        return self._whole.of_another(part)
