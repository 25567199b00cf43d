"""Sizing as one mixed-integer program over all scenarios."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.optimisation.engine import FEASIBLE_POINT
from gridhelm.models.settings.control import Risk
from gridhelm.models.studies.case import Case
from gridhelm.models.studies.operation import Operation, whole_program
from gridhelm.models.studies.search import Bounds, Watcher, plain_highs

_LOOK_S, _GRACE_S = 0.2, 2


def search_whole(case: Case, risk: Risk, gap: float, watcher: Watcher) -> tuple[Floats | None, list[Bounds]]:
    """The best design found, if any, and the bounds as they closed."""
    batches = [Operation(case.within(batch)) for batch in case.batches]
    programs = [batch.program(scenario) for batch in batches for scenario in range(len(batch.case.scenarios))]
    scale = batches[0].cost_scale * len(programs)
    highs = plain_highs(mip_rel_gap=gap, time_limit=watcher.seconds_left)
    highs.load(whole_program(programs, len(case.choices), case.scenarios.probabilities, risk, scale), integers=True)
    history: list[Bounds] = []
    designs: list[Floats] = []

    def note(lower: float, upper: float) -> None:
        bounds = Bounds(lower / scale, upper / scale)
        if np.isfinite(lower) and history[-1:] != [bounds]:
            history.append(bounds)
            watcher.show(bounds)

    def look_in(event: Any) -> None:
        if watcher.seconds_left:
            note(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound)
        else:
            event.interrupt()

    def keep(values: Sequence[float]) -> None:
        designs.append(np.round(values[: len(case.choices)]) + 0.0)

    highs.cbMipInterrupt.subscribe(look_in)
    highs.cbMipImprovingSolution.subscribe(lambda event: keep(event.data_out.mip_solution))
    # The solver is deaf while it solves its first relaxation, which may take minutes. So it runs in the background,
    # and is left to stop by itself if it has not done so in time.
    solving = highs.startSolve()
    while solving.is_alive() and watcher.seconds_left:
        solving.join(_LOOK_S)
    solving.join(_GRACE_S)
    if not solving.is_alive():
        highs.check_background_run()
    if not solving.is_alive() and (info := highs.getInfo()).primal_solution_status == FEASIBLE_POINT:
        keep(highs.getSolution().col_value)
        note(info.mip_dual_bound, info.objective_function_value)
    return designs[-1] if designs else None, history
