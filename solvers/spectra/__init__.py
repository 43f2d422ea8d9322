"""Power against height, from many looks at once.

May import: numerics, geometry.
"""
