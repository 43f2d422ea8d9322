"""Inverting a stack's looks: what is learnt from the scene first, its tiles, and its record.

May import: storage, calibration.
"""
