"""Points in a GeoPackage, written and read as chunks of columns, with their record.

May import: storage.
"""
