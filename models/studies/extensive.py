"""Sizing as one mixed-integer program over all scenarios."""

from typing import Any

import highspy
import numpy as np

from models.arrays import Floats
from models.settings.control import Risk
from models.solving.highs import load
from models.studies.benders import BATCH
from models.studies.case import Case
from models.studies.operation import Operation, whole_program
from models.studies.search import Bounds, Watcher

_FEASIBLE_POINT = 2


def search_whole(case: Case, risk: Risk, gap: float, watcher: Watcher) -> tuple[Floats | None, list[Bounds]]:
    """The best design found, if any, and the bounds as they closed."""
    batches = [Operation(case.within(slice(first, first + BATCH))) for first in range(0, len(case.futures), BATCH)]
    programs = [batch.program(scenario) for batch in batches for scenario in range(len(batch.case.futures))]
    scale = batches[0].cost_scale * len(programs)
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": gap, "time_limit": watcher.seconds_left}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    load(highs, whole_program(programs, len(case.choices), case.futures.probabilities, risk, scale), integers=True)
    history: list[Bounds] = []

    def note(lower: float, upper: float) -> None:
        bounds = Bounds(lower / scale, upper / scale)
        if np.isfinite(lower) and history[-1:] != [bounds]:
            history.append(bounds)
            watcher.show(bounds)

    def look_in(event: Any) -> None:
        note(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound)
        if not watcher.seconds_left:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(look_in)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != _FEASIBLE_POINT:
        return None, history
    note(info.mip_dual_bound, info.objective_function_value)
    return np.round(highs.getSolution().col_value[: len(case.choices)]) + 0.0, history
