"""Wavelength, slant range and incidence: from the user or the table, and never assumed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...tables.table import Table
from .supplement import Supplement

# From W band to below P band.
WAVELENGTHS = (0.003, 2.0)
# Drones fly this low, but such a range is more often a satellite's in kilometres.
LOW_RANGE = 2000.0
MAX_RANGE = 5e7
# How much a table's values may differ from each other and from a parameter.
AGREEMENT = 0.02


@dataclass(frozen=True)
class Radar:
    """In metres and degrees; None where unknown."""

    source: str
    wavelength: float | None
    slant_range: float | None
    incidence: float | None
    look_azimuth: float | None

    def kz_per_baseline(self) -> float:
        """rad/m of kz for each metre of perpendicular baseline."""
        if self.wavelength is None or self.slant_range is None or self.incidence is None:
            labels = {
                "WAVELENGTH (m)": self.wavelength,
                "SLANT_RANGE (m)": self.slant_range,
                "INCIDENCE (degrees)": self.incidence,
            }
            missing = " and ".join(label for label, value in labels.items() if value is None)
            raise SartomoError(
                f"{self.source} gives perpendicular baselines, which need {missing} to become "
                "heights. Take the values at the scene's centre from the images' metadata, and "
                "give them as columns of those names, or in Build stack."
            )
        sine = math.sin(math.radians(self.incidence))
        return 4 * math.pi / (self.wavelength * self.slant_range * sine)


def read_radar(table: Table, supplement: Supplement, monitor: Monitor) -> Radar:
    wavelength, slant_range, incidence = (
        _value(table, name, getattr(supplement, name))
        for name in ("wavelength", "slant_range", "incidence")
    )
    if wavelength is not None:
        check_wavelength(wavelength)
    if slant_range is not None and not 1 <= slant_range <= MAX_RANGE:
        raise SartomoError(f"A slant range of {slant_range:g} m is implausible. Give it in metres.")
    if slant_range is not None and slant_range < LOW_RANGE:
        monitor.warn(
            f"A slant range of {slant_range:g} m fits only a drone or a low aircraft. "
            "If that is in kilometres, give it in metres."
        )
    if incidence is not None:
        check_incidence(incidence)
    return Radar(table.source, wavelength, slant_range, incidence, _azimuth(table, supplement))


def _azimuth(table: Table, supplement: Supplement) -> float | None:
    given = supplement.look_azimuth
    return _value(table, "look_azimuth", None) if given is None else given


def check_wavelength(metres: float, source: str = "") -> None:
    if not WAVELENGTHS[0] <= metres <= WAVELENGTHS[1]:
        raise SartomoError(
            f"A wavelength of {metres:g} m{source and f' for {source}'} is implausible. Give it "
            "in metres, not centimetres or as a frequency: 0.031 for X band, 0.0555 for "
            "Sentinel-1, 0.24 for L band."
        )


def check_incidence(degrees: float, source: str = "") -> None:
    if not math.pi / 2 < degrees < 90:
        raise SartomoError(
            f"An incidence of {degrees:g}°{source and f' in {source}'} is implausible. "
            "Give it in degrees from the vertical, not in radians."
        )


def _value(table: Table, column: str, given: float | None) -> float | None:
    values = table.numbers(column) if table.has(column) else np.empty(0)
    values = values[np.isfinite(values)]
    if not len(values):
        return given
    value = float(np.sort(values)[len(values) // 2]) if given is None else given
    if not np.allclose(values, value, rtol=AGREEMENT, atol=0):
        raise SartomoError(
            f"{table.source}: '{column}' runs from {values.min():g} to {values.max():g}, but must "
            f"be {value:g} throughout: a stack has one sensor and one track. Correct the column"
            f"{'' if given is None else f' or {column.upper()}'}."
        )
    return value
