"""The graphical models that ship with the plugin.

May import: no other package of its layer.
"""
