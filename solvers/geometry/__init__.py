"""What the baselines and dates allow: acquisitions, pairs, motion, resolution and bounds.

May import: numerics.
"""
