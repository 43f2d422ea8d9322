"""What each scatterer did on each date: its phase about its model, and when it existed.

May import: numerics, geometry, fitting.
"""
