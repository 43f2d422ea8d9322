"""The dock: its window, its panel, and what ties them to the project.

May import: analysis, widgets, map, toolbox.
"""
