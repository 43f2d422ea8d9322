"""Arithmetic that knows nothing of radar: BLAS, small systems, smoothing, matching, a cache.

May import: no other package of its layer.
"""
