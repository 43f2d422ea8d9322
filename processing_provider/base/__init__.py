"""What algorithms share: the base class, and reading parameters and input layers.

May import: outputs, styles.
"""
