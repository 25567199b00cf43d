"""Rates of the OpenEI Utility Rate Database, as a grid's keys."""

from gridhelm.adapters.urdb.keys import Customer, grid_keys
from gridhelm.adapters.urdb.record import read_record

__all__ = ["Customer", "grid_keys", "read_record"]
