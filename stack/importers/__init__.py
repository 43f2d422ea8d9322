"""Stacks as SAR processors write them: a module per format, each yielding a `Product`.

May import: storage, tables, geocoding, building.
"""
