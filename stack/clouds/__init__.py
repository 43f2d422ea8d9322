"""Geocoded points of any origin as a cloud in metres, and as a LAS file.

May import: storage, points.
"""
