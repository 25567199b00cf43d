"""Reports: a self-contained HTML page, and a CSV file for a spreadsheet."""

from adapters.reports.output import check_destination
from adapters.reports.schedule import write_report
from adapters.reports.spreadsheet import write_csv

__all__ = ["check_destination", "write_csv", "write_report"]
