"""What happens when: the controller, the daemon, the backtest and the command line."""
