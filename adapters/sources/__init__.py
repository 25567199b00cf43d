"""Where series come from. `source` has what every kind answers, and `reader` opens the right kind for each series."""
