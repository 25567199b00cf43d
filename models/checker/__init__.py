"""An audit of a schedule, with arithmetic of its own."""
