"""From a plan, overrides and readings to setpoints."""
