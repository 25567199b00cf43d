"""The limits that a store's own management reports, as terms of a problem."""

import numpy as np

from gridhelm.models.core.spec import HOUR
from gridhelm.models.optimisation.problem import Problem

HOLDS_FOR = HOUR
"""A cold battery warms and a full one empties, so the ratings hold after that."""


def with_live_limits(problem: Problem) -> Problem:
    """It only narrows. Call it after whatever sets or frees a store's range: not even a fault lifts these limits."""
    timeline = problem.timeline
    applies = timeline.overlap(timeline.start, timeline.start + HOLDS_FOR) > 0.5
    applies[0] = True
    for name, store in problem.site.stores.items():
        lowest_kw, highest_kw = store.live_range_kw(problem.states[name])
        if (lowest_kw, highest_kw) != (-store.max_charge_kw, store.max_discharge_kw):
            terms = problem.terms_of(name)
            problem = problem.with_terms(
                name,
                lowest_kw=np.maximum(terms.lowest_kw, np.where(applies, lowest_kw, -np.inf)),
                highest_kw=np.minimum(terms.highest_kw, np.where(applies, highest_kw, np.inf)),
            )
    return problem
