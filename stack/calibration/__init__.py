"""Calibrating a stack of any size: its brightness, its reference point and its atmosphere.

May import: storage.
"""
