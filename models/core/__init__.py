"""The vocabulary that all other packages share: time, units, series, states, plans and setpoints."""
