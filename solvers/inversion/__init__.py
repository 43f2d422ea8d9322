"""From looks to scatterers: settings, the search, and how many scatterers a look holds.

May import: numerics, geometry, simulation, fitting, estimators.
"""
