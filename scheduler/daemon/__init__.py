"""The daemon.

`core` and its parts decide what devices are told. They are given the time, and have no thread and no sleep.
`service` is the shell around them: the loop, the broker, the clock's alarms, and the planner's thread and worker.
"""

from gridhelm.scheduler.daemon.clock import Clock, SimulatedClock, SystemClock
from gridhelm.scheduler.daemon.service import Daemon

__all__ = ["Clock", "Daemon", "SimulatedClock", "SystemClock"]
