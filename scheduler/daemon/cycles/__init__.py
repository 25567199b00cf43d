"""When a planning cycle starts, what it is given, and the process that solves it."""
