"""Simulated devices on a real broker."""
