"""Calibrating a stack of any size: its brightness, its reference point and its atmosphere.

`candidates` gathers looks for the solvers, `atmosphere` runs them, `dates` leaves out what cannot
be used, `findings` words what they saw, and `record` and `slow_motion` keep it with the stack.

May import: storage.
"""
