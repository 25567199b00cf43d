"""What a site is, and the mathematics. Pure: no clock, network, disk or environment."""
