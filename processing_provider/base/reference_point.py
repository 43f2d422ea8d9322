"""The pixel that a user picked on the map."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...solvers.errors import SartomoError
from ...stack.calibration.reference import nearest_pixel
from ...stack.storage.stack import Stack
from .frames import is_on_earth
from .job import Job, crs_of


def picked_pixel(job: Job, name: str, stack: Stack) -> tuple[int, int] | None:
    """The row and column under a point parameter, if it is set."""
    if not job.is_set(name):
        return None
    grid = stack.grid
    point = job.value("Point", name, *([crs_of(grid)] if grid.has_crs else []))
    on_earth = is_on_earth(job.value("PointCrs", name))
    if on_earth and not grid.has_crs and {"latitude", "longitude"} <= stack.fields.keys():
        place = job.value("Point", name, QgsCoordinateReferenceSystem("EPSG:4326"))
        if pixel := nearest_pixel(stack, place.x(), place.y(), job.monitor):
            return pixel
    # QGIS labels a click with the project's CRS, even on a layer in radar geometry.
    rows, cols = grid.pixels(np.array([point.x()]), np.array([point.y()]))
    if not grid.window.contains(rows, cols)[0]:
        raise SartomoError(
            f"The reference point {point.x():.10g},{point.y():.10g} lies outside {stack.path}. "
            "Click it on the amplitude layer, or leave it empty to have one chosen."
            + ("" if grid.has_crs else " To type it, x is column + 0.5 and y is −row − 0.5.")
        )
    return int(rows[0]), int(cols[0])
