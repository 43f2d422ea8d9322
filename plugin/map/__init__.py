"""Map tools, and going between a place on the map and a look.

May import: analysis, widgets.
"""
