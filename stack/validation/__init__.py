"""Reading estimates and truth, and finding which belong together.

May import: storage, tables, points, geocoding.
"""
