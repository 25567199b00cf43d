"""Reports: a self-contained HTML page, and a CSV file for a spreadsheet.

Nothing is imported here, as the modules that draw take a second to load.
"""
