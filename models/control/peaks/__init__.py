"""Peak shaving in closed loop, where most of a billing period lies beyond the horizon and the load is uncertain."""
