"""Adds the reasons to a plan's setpoints. One that cannot be worded never costs a setpoint."""

from collections.abc import Iterable, Mapping

from gridhelm.models.core.codes import Code
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState, Override
from gridhelm.models.reasons import explain
from gridhelm.models.site import Site
from gridhelm.scheduler.containment import Containment

_TEXT = "As planned. The reason could not be worded: see the log."


class Explainer:
    def __init__(self, site: Site) -> None:
        self._site, self._contained = site, Containment()

    def explained(
        self,
        plan: Plan,
        states: Mapping[str, AssetState],
        setpoints: Mapping[str, Setpoint],
        *,
        overrides: Iterable[Override] = (),
        step: int = 0,
    ) -> dict[str, Setpoint]:
        with self._contained("explaining the setpoints"):
            return explain(self._site, plan, states, setpoints, overrides=overrides, step=step)
        explained = {name: _unexplained(setpoint) for name, setpoint in setpoints.items()}
        for name, setpoint in setpoints.items():  # so that the others keep their codes
            with self._contained(f"explaining the setpoint of {name}"):
                explained |= explain(self._site, plan, states, {name: setpoint}, overrides=overrides, step=step)
        return explained


def _unexplained(setpoint: Setpoint) -> Setpoint:
    code = Code.OVERRIDE if setpoint.source == "override" else Code.PLANNED
    return setpoint.model_copy(update={"reason": code.value, "explanation": _TEXT})
