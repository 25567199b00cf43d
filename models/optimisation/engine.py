"""The one way to HiGHS, which reports a refusal by a return value and then goes on as if nothing had happened."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.program import Program

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
FEASIBLE_POINT = 2

Basis = NDArray[np.int8]
"""The simplex status of each column, then of each row."""
AT_LOWER, BASIC, AT_UPPER = range(3)

_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)], dtype=object)
_ERROR = highspy.HighsStatus.kError
_HEURISTICS = ("feasibility_jump", "rens", "rins", "root_reduced_cost")
NO_HEURISTICS = {"mip_allow_restart": False} | {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}


def _checked(method: Callable[..., Any], what: str) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any) -> Any:
        result = method(*arguments)
        if (result[0] if isinstance(result, tuple) else result) == _ERROR:
            raise PlanningError(f"the solver refused {what}")
        return result

    return call


class Engine(highspy.Highs):  # type: ignore[misc]
    """HiGHS, silent and on one thread, with a `PlanningError` for whatever it refuses."""

    addCol = _checked(highspy.Highs.addCol, "a column")
    addRow = _checked(highspy.Highs.addRow, "a row")
    addVars = _checked(highspy.Highs.addVars, "some columns")
    changeColsBounds = _checked(highspy.Highs.changeColsBounds, "the bounds of some columns")
    changeColsCost = _checked(highspy.Highs.changeColsCost, "some costs")
    changeColsIntegrality = _checked(highspy.Highs.changeColsIntegrality, "some integers")
    changeRowsBounds = _checked(highspy.Highs.changeRowsBounds, "the bounds of some rows")
    clearSolver = _checked(highspy.Highs.clearSolver, "to start afresh")
    getBasisSolve = _checked(highspy.Highs.getBasisSolve, "to solve with its basis")
    getBasicVariables = _checked(highspy.Highs.getBasicVariables, "to give its basis")
    passColName = _checked(highspy.Highs.passColName, "a column's name")
    passModel = _checked(highspy.Highs.passModel, "the model. Is a rating, a price or a series out of all proportion?")
    passRowName = _checked(highspy.Highs.passRowName, "a row's name")
    setBasis = _checked(highspy.Highs.setBasis, "a basis")
    setOptionValue = _checked(highspy.Highs.setOptionValue, "an option")
    setSolution = _checked(highspy.Highs.setSolution, "a starting solution")
    writeModel = _checked(highspy.Highs.writeModel, "to write the model")

    def __init__(self, **options: object) -> None:
        super().__init__()
        self.set(output_flag=False, threads=1, **options)

    def set(self, **options: object) -> None:
        for option, value in options.items():
            self.setOptionValue(option, value)

    def load(self, program: Program, cost_scale: float = 1, *, integers: bool) -> None:
        height = len(program.row_lower)
        self.passModel(
            len(program.cost),
            height,
            len(program.entries),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            cost_scale * program.offset,
            cost_scale * program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            np.searchsorted(program.rows, np.arange(height)).astype(np.int32),
            program.columns.astype(np.int32),
            program.entries,
            (program.is_integer & integers).astype(np.int32),
        )

    def run(self) -> Any:
        """The model's status. Trouble in mid-solve shows there, for the caller may know another way."""
        # A thread has one pool, sized by the first solve, and HiGHS refuses to run with another size. The program that
        # calls us may use HiGHS too, so we neither take over its pool nor leave ours.
        self.resetGlobalScheduler(True)
        try:
            outcome = super().run()
        finally:
            self.resetGlobalScheduler(True)
        return Status.kSolveError if outcome == _ERROR else self.getModelStatus()

    def check_background_run(self) -> None:
        """Once the thread of `startSolve` has ended."""
        if self.wait()[1] == _ERROR:
            raise self.failure(self.getModelStatus())

    def failure(self, status: Any) -> PlanningError:
        return PlanningError(f"the solver found no plan: {self.modelStatusToString(status)}")

    def basis(self, program: Program, values: Floats) -> Basis:
        """Reading it from `getBasis` would take as long as the solve. Every row is an equation or an upper limit."""
        basis = np.full(len(values) + len(program.row_upper), AT_UPPER, np.int8)
        basis[: len(values)][values < program.upper] = AT_LOWER
        _, basic = self.getBasicVariables()
        basis[np.where(basic < 0, len(values) - 1 - basic, basic)] = BASIC
        return basis

    def start_from(self, start: Basis) -> None:
        """If it has too few or too many basic variables, HiGHS mends that."""
        basis, statuses, width = highspy.HighsBasis(), _BASIS_STATUSES[start].tolist(), self.getNumCol()
        basis.col_status, basis.row_status = statuses[:width], statuses[width:]
        basis.alien = int((start == BASIC).sum()) != len(start) - width
        self.setBasis(basis)
