"""What a change of one asset's integers can gain at most: its gain at unchanged prices, which is a Lagrangian bound.

An asset's own rows are a small part of the program, so most changes are ruled out without solving the whole.
"""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.program import InfeasibleError, Program
from gridhelm.models.optimisation.relaxation import Answer, Relaxation


class PriceTakers:
    def __init__(self, whole: Relaxation, owners: Ints) -> None:
        """`owners` holds the number of each column's asset, or -1."""
        program = whole.program
        self._whole, self._owners, self._integer_owners = whole, owners, owners[program.is_integer]
        self._row_owners = np.full(len(program.row_lower), -1)
        self._row_owners[program.rows] = owners[program.columns]
        self._row_owners[program.rows[self._row_owners[program.rows] != owners[program.columns]]] = -1
        self._entry_owners = self._row_owners[program.rows]
        self._columns: dict[int, Ints] = {}
        self._parts: dict[int, Relaxation] = {}
        self._priced_at: dict[int, Answer] = {}
        self._costs: tuple[Answer, Floats] | None = None

    def alone(self, prices: Answer, owner: int) -> Relaxation:
        """An asset's own columns and rows, with those that it shares paid for at an answer's prices."""
        if owner not in self._parts:
            self._columns[owner] = np.flatnonzero(self._owners == owner)
            self._parts[owner] = self._whole.of_another(self._part(owner))
        if self._priced_at.get(owner) is not prices:
            self._priced_at[owner] = prices
            self._parts[owner].reprice(self._costs_at(prices)[self._columns[owner]])
        return self._parts[owner]

    def most_gain(self, standing: Answer, owner: int, integers: Floats) -> float:
        """`standing` is the optimum with all integers fixed. Only the owner's are taken from `integers`."""
        if owner < 0:
            return np.inf
        part, columns = self.alone(standing, owner), self._columns[owner]
        own = integers[self._integer_owners == owner]
        part.bound(np.flatnonzero(part.program.is_integer), own, own)
        try:
            return float(self._costs_at(standing)[columns] @ standing.values[columns]) - part.optimum()
        except InfeasibleError:
            return -np.inf
        except PlanningError:
            return np.inf

    def _costs_at(self, standing: Answer) -> Floats:
        if self._costs is None or self._costs[0] is not standing:
            program, prices = self._whole.program, np.where(self._row_owners < 0, standing.row_duals, 0)
            earned = np.bincount(program.columns, program.entries * prices[program.rows], len(program.cost))
            self._costs = standing, program.cost - earned
        return self._costs[1]

    def _part(self, owner: int) -> Program:
        program, columns = self._whole.program, self._columns[owner]
        rows, entries = np.flatnonzero(self._row_owners == owner), np.flatnonzero(self._entry_owners == owner)
        return replace(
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
