"""The one reader of acquisition, pair and truth tables.

May import: storage.
"""
