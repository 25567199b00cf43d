"""From a plan, overrides, readings and the time to setpoints. Start at `dispatcher`.

Nothing here knows a broker, a disk, a clock or the solver, so the daemon and the backtest run the same objects.
"""
