"""Moved to stack/reports/page.py."""

from ...stack.reports.page import Report, new_figure

__all__ = ["Report", "new_figure"]
