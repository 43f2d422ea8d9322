"""HTML reports.

May import: outputs, base.
"""
