"""The report: one HTML page that holds a run against theory."""

from analysis.report.writing import Report, write_report

__all__ = ["Report", "write_report"]
