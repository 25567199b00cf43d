"""Tighter bounds on exclusive pairs, which make the binaries between them far easier to search."""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.optimisation.engine import Status
from gridhelm.models.optimisation.program import TOLERANCE, Program
from gridhelm.models.studies.search import plain_highs

_MOST_WORK = 1e7  # linear programs × their columns: about a quarter of a minute


def tightened(programs: list[Program]) -> list[Program]:
    """Programs that differ only in their costs share the work. If it would still take long, it is not done."""
    keys = [b"".join(part.tobytes() for part in _constraints(program)) for program in programs]
    distinct = dict(zip(keys, programs, strict=True))
    if sum(program.exclusive.size * len(program.cost) for program in distinct.values()) > _MOST_WORK:
        return programs
    uppers = {key: _tightest_upper(program) for key, program in distinct.items()}
    return [replace(program, upper=uppers[key]) for key, program in zip(keys, programs, strict=True)]


def _constraints(program: Program) -> tuple[Floats, ...]:
    return program.lower, program.upper, program.entries, program.row_lower, program.row_upper


def _tightest_upper(program: Program) -> Floats:
    """While one of a pair is above zero the other is zero, so it is at most the largest difference between them."""
    highs, upper = plain_highs(), program.upper.copy()
    highs.load(replace(program, cost=np.zeros(len(upper)), offset=0), integers=False)
    for pair in np.concatenate([program.exclusive, program.exclusive[:, ::-1]]).astype(np.int32):
        highs.changeColsCost(2, pair, np.array([-1.0, 1.0]))
        if highs.run() == Status.kOptimal:
            most = -highs.getObjectiveValue()
            upper[pair[0]] = min(upper[pair[0]], most + TOLERANCE if most > TOLERANCE else 0)
        highs.changeColsCost(2, pair, np.zeros(2))
    return upper
