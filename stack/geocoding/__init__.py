"""Moving scatterers from the pixel where the radar saw them to where they are.

May import: storage, tables.
"""
