"""From a problem to its solution: build the network, compile it, stack the scenarios, and run HiGHS."""
