"""Moving scatterers from the pixel where the radar saw them to where they are, on the terrain.

May import: storage, tables.
"""
