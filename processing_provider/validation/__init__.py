"""Comparing estimated heights with ground truth.

May import: outputs, styles, base, reports.
"""
