"""A made-up geometry that meets the figures which the paper states for its Munich stack."""

from __future__ import annotations

import datetime as dt

import numpy as np

from ..geometry.acquisitions import Acquisitions

WAVELENGTH = 0.031
FIRST_DATE = dt.date(2016, 3, 31)
CYCLE = dt.timedelta(days=11)
# fmt: off
CYCLES = (
    0, 1, 3, 4, 6, 10, 13, 17, 19, 21, 23, 24, 28, 29, 30, 33,
    34, 37, 38, 39, 40, 41, 43, 44, 45, 48, 49, 50, 53, 54, 56,
)
KZ = (
    -0.1863, 0.0251, 0.1070, 0.0671, -0.0025, 0.0192, 0.0622, -0.0028,
    0.0459, 0.1574, 0.1433, 0.0000, 0.0648, -0.0677, 0.0137, 0.3100,
    -0.0719, 0.0307, -0.1451, 0.0174, 0.1093, 0.1171, 0.0555, -0.0087,
    0.1268, -0.0199, 0.1152, 0.0593, 0.0417, -0.0350, -0.0278,
)
# fmt: on


def munich_twin() -> Acquisitions:
    """31 X-band acquisitions with a Rayleigh resolution of 12.66 m."""
    return Acquisitions(np.array(KZ), [FIRST_DATE + n * CYCLE for n in CYCLES], WAVELENGTH)
