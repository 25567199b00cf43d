"""A simulated plant whose devices lag and whose meters are late, noisy and slow, as the site's `simulation` says."""

import math
import random
from collections import deque
from collections.abc import Mapping

from gridhelm.adapters.simulator.lagging_device import LaggingDevice
from gridhelm.adapters.simulator.plant import Plant, readings_of
from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site

_OVERLOAD = 10


class DynamicPlant:
    """Times are whole seconds. A reading is of the second before it was taken."""

    def __init__(self, site: Site, start: int, *, overloads: bool = True, stores_work: bool = True) -> None:
        """With `overloads`, nothing but the setpoints keeps electric lines and connections within their limits."""
        self._site, self._chance = site, random.Random(site.control.seed)
        self._alone = Plant(site, stores_work=stores_work)
        in_rings_kw = {name: line.max_kw for name, line in site.lines.items() if name not in site.line_sides}
        self._steered = (
            Plant(without_limits(site), is_ideal=False, ratings_kw=in_rings_kw) if overloads else self._alone
        )
        self._devices = {name: LaggingDevice(site, name) for name in site.devices}
        self._splits: dict[str, Setpoint] = {}
        self._past: deque[tuple[int, dict[str, Reading]]] = deque()
        self._kept_s = max(
            (each.report_delay + each.report_every for each in site.simulation.assets.values()), default=1
        )
        self._sampled_at: dict[str, int] = {}
        self._switched: set[str] = set()
        self.now, self.states = start, initial_state(site, start)

    def tell(self, name: str, setpoint: Setpoint, valid_until: float) -> None:
        """A grid connection may be told its share, where there are several."""
        if name not in self._devices:
            self._splits[name] = setpoint
        elif not self._is_lost():
            self._devices[name].tell(setpoint, valid_until, self.now)

    def set_service(self, name: str, available: bool) -> None:
        """From then on it also reports that."""
        self._switched.add(name)
        if self.states[name].available != available:
            self.states[name] = self.states[name].model_copy(update={"available": available})

    def run(self, end: int, series: Mapping[str, float]) -> list[Plan]:
        """Lets the time pass, and returns what happened: a new piece begins wherever a device changes its behaviour."""
        pieces = []
        while (start := self.now) < end:
            changes_at = (each.act(start, self.states[name]) for name, each in self._devices.items())
            self.now = int(min(end, *changes_at, math.inf))
            aims = {name: aim for name, each in self._devices.items() if (aim := each.aim(self.now - start))}
            plant = self._steered if aims else self._alone
            pieces.append(plant.respond(aims | self._splits, self.states, series, start, self.now))
            self._past.append((start, readings := readings_of(self._site, pieces[-1])))
            self.states = advance(self._site, self.states, readings, start, self.now)
        while len(self._past) > 1 and self._past[1][0] < end - self._kept_s:
            self._past.popleft()
        return pieces

    def reports(self) -> dict[str, Reading]:
        """Those that are due and arrive."""
        reports = {}
        for name in self._site.assets:
            dynamics = self._site.simulation.of(name)
            sampled_at = self.now - self.now % dynamics.report_every
            if self._sampled_at.get(name) != sampled_at:
                self._sampled_at[name] = sampled_at
                reading = self._reading(name, sampled_at - dynamics.report_delay, dynamics.noise_kw)
                if reading.model_fields_set and not self._is_lost():
                    reports[name] = reading
        return reports

    def _reading(self, name: str, moment: int, noise_kw: float) -> Reading:
        """Before the first second has passed, there is no power to report."""
        state, changes = self.states[name], dict[str, object]()
        reading = next((readings[name] for start, readings in reversed(self._past) if start < moment), None)
        if reading is None:
            reading = Reading(running=state.running) if name in self._site.dispatchables else Reading()
        elif noise_kw and reading.power_kw is not None:
            changes["power_kw"] = reading.power_kw + self._chance.gauss(0, noise_kw)
        if name in self._site.stores:
            changes["soc_pct"] = min(max(state.soc_pct, 0), 100)
        if name in self._switched:
            changes["available"] = state.available
        return reading.model_copy(update=changes) if changes else reading

    def _is_lost(self) -> bool:
        return 100 * self._chance.random() < self._site.simulation.lost_pct


def without_limits(site: Site) -> Site:
    """The site as physics has it: a rating does not stop a current. Export that is not paid for earns nothing."""
    lifted = {"max_import_kw": None, "max_export_kw": None}
    grids = {
        name: grid.model_copy(update=lifted | {"export_price": grid.export_price or 0.0})
        for name, grid in site.electric.grids.items()
    }
    lines = {
        name: line.model_copy(update={"max_kw": _OVERLOAD * line.max_kw})
        for name, line in site.lines.items()
        if line.from_bus in site.electric_buses
    }
    return site.model_copy(update={"assets": site.assets | grids | lines})
