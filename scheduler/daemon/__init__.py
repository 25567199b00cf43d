"""The daemon.

`control_loop` joins the dispatcher to MQTT, the state store and the planning cycles.
It is given the time, and has no thread and no sleep. `service` adds the broker, the timers and the planner's worker.
"""

from gridhelm.scheduler.daemon.clock import Clock, SimulatedClock, SystemClock
from gridhelm.scheduler.daemon.service import Daemon

__all__ = ["Clock", "Daemon", "SimulatedClock", "SystemClock"]
