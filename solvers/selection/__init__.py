"""Telling looks that hold a scatterer from those that do not.

May import: numerics, fitting, inversion.
"""
