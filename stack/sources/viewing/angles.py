"""Viewing geometry from the per-pixel rasters that ISCE2 writes and MiaplPy copies."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.earth import SEMI_MAJOR_AXIS, metres_per_degree, wrapped
from ...storage.fields import Field, node_positions, sample
from ...storage.grid import Grid
from .polynomials import fit_nodes


@dataclass(frozen=True)
class Angles:
    """Incidence, and the azimuth from the ground to the sensor, anticlockwise from north."""

    incidence: Field
    azimuth: Field | None

    def at(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Incidence and look azimuth as a `View` has them."""
        incidence = sample(self.incidence, rows, cols)[0]
        azimuth = sample(self.azimuth, rows, cols)[0] if self.azimuth else np.nan
        gaps = np.where(incidence > 0, 0, np.nan)
        return incidence + gaps, 180 - azimuth + gaps

    def middle_incidence(self, grid: Grid) -> float:
        """In the middle column, or in the nearest that has any."""
        rows, cols = fit_nodes(grid.window)
        incidence = self.at(rows, cols)[0]
        return float(incidence[np.argmin(np.abs(cols - grid.cols / 2) + 1e9 * np.isnan(incidence))])

    def check_looks_right(self, path: Path, grid: Grid, positions: Field) -> None:
        """ISCE2 computes baselines for a point on the right, whichever way the radar looks.

        Rows follow the flight, so the way they run on the ground tells the side.
        """
        rows = node_positions(grid.rows, 9)
        cols = np.full(len(rows), grid.cols // 2)
        latitude, longitude = sample(positions, rows, cols)
        eastward, northward = metres_per_degree(latitude[1:])
        east, north = wrapped(np.diff(longitude)) * eastward, np.diff(latitude) * northward
        look = np.radians(self.at(rows, cols)[1][1:])
        if np.nansum(north * np.sin(look) - east * np.cos(look)) < 0:
            raise SartomoError(
                f"{path} is from a radar that looks left, for which ISCE2's baselines are wrong by "
                "more than their sign. Compute them from the orbits, and use Build stack."
            )


def ranges_from_incidence(incidence: np.ndarray, known: float, known_range: float) -> np.ndarray:
    """Slant ranges on a sphere, given the range at one incidence (degrees)."""
    radius, angle = SEMI_MAJOR_AXIS, np.radians(incidence)
    orbit = radius**2 + known_range**2 + 2 * radius * known_range * np.cos(np.radians(known))
    return np.sqrt(orbit - (radius * np.sin(angle)) ** 2) - radius * np.cos(angle)
