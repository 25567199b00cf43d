"""The peaks of the grids' demand charges: kept across restarts and changes, rebuilt, corrected and shown."""
