"""The histories of a stack's scatterers, in dates and millimetres.

May import: storage, calibration.
"""
