"""A simulated plant, for backtests, the demo and tests."""
