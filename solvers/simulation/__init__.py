"""Made-up scenes and looks, with their truth.

May import: numerics, geometry.
"""
