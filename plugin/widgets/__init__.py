"""The dock's forms, tables and plots.

May import: analysis.
"""
