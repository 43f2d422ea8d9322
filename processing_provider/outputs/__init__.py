"""Outputs that are whole or absent, and the record that a layer keeps of what made it.

May import: no other package of its layer.
"""
