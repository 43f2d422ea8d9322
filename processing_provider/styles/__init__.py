"""How our layers look, on the map and in 3-D.

May import: outputs.
"""
