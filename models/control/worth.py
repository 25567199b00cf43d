"""What lies beyond the horizon, as prices within it."""

from models.decision import Snapshot
from models.leftover import simple_leftovers
from models.problem import Problem
from models.site import Site


class Worth:
    def __init__(self, site: Site) -> None:
        self._site = site

    def priced(self, problem: Problem, snapshot: Snapshot, *, learns: bool) -> Problem:
        if problem.timeline.end == snapshot.ends_at:
            return problem
        return problem.with_all_terms({name: {"leftover": worth} for name, worth in simple_leftovers(problem).items()})
