"""The pixel that a user means by a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.projection import DEGREES, Projection
from ..storage.stack import Stack
from .reference import nearest_pixel


class Place(NamedTuple):
    """A point in a CRS on Earth, or without one in the coordinates of the amplitude layer."""

    x: float
    y: float
    crs: str = ""


def pixel_at(stack: Stack, place: Place, monitor: Monitor, label: str = "") -> tuple[int, int]:
    """Its row and column. `label` is how the message calls a stack that is not on disk."""
    grid, x, y = stack.grid, np.array([place.x], float), np.array([place.y], float)
    if place.crs and grid.has_crs:
        x, y = Projection(place.crs, grid.crs)(x, y)
    elif place.crs and {"latitude", "longitude"} <= stack.fields.keys():
        try:
            (longitude,), (latitude,) = Projection(place.crs, DEGREES)(x, y)
            if pixel := nearest_pixel(stack, longitude, latitude, monitor):
                return pixel
        except SartomoError:
            # QGIS labels a click with the project's CRS, even on a layer in radar geometry.
            pass
    rows, cols = grid.pixels(x, y)
    if not grid.window.contains(rows, cols)[0]:
        raise SartomoError(
            f"The reference point {place.x:.10g},{place.y:.10g} lies outside "
            f"{stack.path or label}. Click it on the amplitude layer, or leave it empty to have "
            "one chosen."
            + ("" if grid.has_crs else " To type it, x is column + 0.5 and y is −row − 0.5.")
        )
    if place.crs and not grid.has_crs:
        monitor.warn(
            f"The reference point {place.x:.10g},{place.y:.10g} is no place in the scene on Earth, "
            f"so it is read as a click on the amplitude layer: row {rows[0]}, column {cols[0]}."
        )
    return int(rows[0]), int(cols[0])
