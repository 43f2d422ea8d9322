"""Complex numbers of magnitude 1."""

from __future__ import annotations

import numpy as np


def phasors(phase: np.ndarray) -> np.ndarray:
    """exp(j·phase) as complex64, several times faster than numpy's complex exponential."""
    phase = np.asarray(phase, dtype=np.float32)
    result = np.empty(phase.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def angles(values: np.ndarray) -> np.ndarray:
    """The phases, and 0 for no data, where a negative zero would give π."""
    return np.angle(values + 0)


def unit(values: np.ndarray) -> np.ndarray:
    """The values scaled to magnitude 1; no-data stays 0."""
    size = np.abs(values)
    # The reciprocal of a denormal number overflows.
    return values * (1 / np.where(size > 1e-37, size, 1))
