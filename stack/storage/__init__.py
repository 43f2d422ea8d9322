"""Stacks and rasters as files: header, grid, fields, reading and writing.

May import: no other package of its layer.
"""
