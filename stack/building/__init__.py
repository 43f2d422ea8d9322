"""Building a stack from a table and the rasters that it names.

May import: storage, tables.
"""
