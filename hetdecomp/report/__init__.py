"""The whole analysis as one HTML page."""

from hetdecomp.report.page import write_report

__all__ = ["write_report"]
