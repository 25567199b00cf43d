"""Operators' overrides, outage notices and job runs."""
