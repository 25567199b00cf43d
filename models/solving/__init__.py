"""From a problem to its solution: stack the scenarios, shrink the program, and run HiGHS."""
