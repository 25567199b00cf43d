"""From inputs to a checked plan."""
