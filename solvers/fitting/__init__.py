"""Fitting a given number of scatterers to a batch of looks: data models, refinement, error bars.

May import: numerics, geometry.
"""
