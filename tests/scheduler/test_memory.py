"""What a daemon keeps between turns stops growing. `benchmarks/soak.py` measures the whole process."""

import gc
from types import FunctionType, ModuleType

from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import Reading
from gridhelm.models.tariffs.metering import _intervals_of_day
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher, DispatchState
from tests.closed_loop import works
from tests.sites import MONDAY


def references_from(*roots):
    seen, waiting, count = set(), list(roots), 0
    while waiting:
        if id(each := waiting.pop()) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            waiting += (found := gc.get_referents(each))
            count += len(found)
    return count


def test_the_dispatcher_keeps_no_more_than_it_did_a_month_before():
    site, counts = works({"peak_price": 10}), []
    dispatcher = Dispatcher(site, DispatchState(at=MONDAY), MONDAY)
    _intervals_of_day.cache_clear()
    for now in range(MONDAY, MONDAY + 50 * DAY, 8 * HOUR):
        dispatcher.advance(now)
        dispatcher.monitor.telemetry.receive("grid", Reading(power_kw=90), now)
        dispatcher.monitor.telemetry.receive("battery", Reading(power_kw=0, soc_pct=50), now)
        dispatcher.issue({"battery": Setpoint(power_kw=0, band=GridBand(peak_kw=100))}, dispatcher.scan())
        if now - MONDAY in (20 * DAY, 49 * DAY):  # the tally lists the days of the month so far: 21 and 20
            counts.append(references_from(dispatcher, _intervals_of_day))
    assert not list(dispatcher.problems())
    assert counts[1] <= counts[0]
