"""The whole job, from any source to geocoded points and a report: for QGIS and for Python.

May import: storage, tables, points, sources, calibration, inversion, geocoding, tiling, steps,
reports.
"""
