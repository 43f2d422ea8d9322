"""Matching estimates with truth, and the statistics of their errors.

May import: no other package of its layer.
"""
