"""The demo: the real daemon, simulated devices and an embedded broker, through one day on a fast clock."""
