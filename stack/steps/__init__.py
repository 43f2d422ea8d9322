"""One module for each step of the job. Algorithms, the dock and the Python API call these.

May import: storage, tables, points, sources, importers, building, calibration, inversion, tiling,
geocoding, clouds, history, validation.
"""
