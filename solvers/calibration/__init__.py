"""The atmosphere's phase screens, from a network of arcs between stable looks.

May import: numerics, geometry.
"""
