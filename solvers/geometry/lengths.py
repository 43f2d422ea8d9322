"""Lengths in messages. They run from an antenna array's millimetres to a satellite's kilometres."""

from __future__ import annotations

import math


def metres(length: float, digits: int = 3) -> str:
    """With this many significant digits, and no exponent: 0.00412 m, 12.7 m, 1,440 m."""
    if not length or not math.isfinite(length):
        return f"{abs(length):g} m"
    rounded = float(f"{length:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:,.{max(decimals, 0)}f} m"
