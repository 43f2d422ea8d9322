"""Reports as one HTML file, and the parts that several share. Only figures need matplotlib.

May import: storage, calibration.
"""
