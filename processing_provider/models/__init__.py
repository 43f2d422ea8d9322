"""The graphical models that ship with the plugin.

May import: base.
"""
