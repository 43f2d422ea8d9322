"""What a cloud of points shows: the bare ground, its misfit to a DEM, buildings, the top surface.

Places are x and y in metres on a map. May import: numerics.
"""
