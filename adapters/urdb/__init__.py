"""Rates of the OpenEI Utility Rate Database, as a grid's keys."""

from gridhelm.adapters.urdb.keys import grid_keys
from gridhelm.adapters.urdb.record import read_record

__all__ = ["grid_keys", "read_record"]
