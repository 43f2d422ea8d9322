"""The heights to search where the user gives none."""

from __future__ import annotations

import numpy as np

from .resolution import ambiguity, rayleigh

# Enough for most buildings above the reference point, and for the terrain of a town.
HALF_RANGE = (60.0, 100.0)


def default_step(kz: np.ndarray, span: float) -> float:
    """A height step (m) fine enough for the off-grid correction to start from."""
    return _rounded(min(rayleigh(kz) / 8, span / 16))


def default_heights(
    kz: np.ndarray, centre: float = 0.0, repeat: float | None = None
) -> tuple[float, float, float]:
    """Lowest and highest height and the step (m), around `centre` and within one ambiguity.

    `repeat` is the ambiguity, if it is not that of the images.
    """
    half = _rounded(min(np.clip(4 * rayleigh(kz), *HALF_RANGE), (repeat or ambiguity(kz)) / 2))
    centre = round(centre, 1)
    return round(centre - half, 3), round(centre + half, 3), default_step(kz, 2 * half)


def _rounded(length: float) -> float:
    """Down to two significant digits."""
    unit = 10 ** (np.floor(np.log10(length)) - 1)
    return float(f"{np.floor(length / unit + 1e-9) * unit:.2g}")
