"""What the controller would have saved: its own cycles against a simulated plant, on recorded series."""

from gridhelm.scheduler.backtest.run import POLICY_NAMES, run_backtest

__all__ = ["POLICY_NAMES", "run_backtest"]
