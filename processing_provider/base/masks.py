"""A polygon or raster layer as a test of a stack's pixels."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

import numpy as np
from qgis.core import (
    QgsGeometry,
    QgsPoint,
    QgsRectangle,
    QgsWkbTypes,
)

from ...solvers.errors import SartomoError
from ...stack.geocoding.locator import Locator
from ...stack.storage.fields import node_positions, sample
from ...stack.storage.projection import DEGREES
from ...stack.storage.rasters import grid_of, open_raster, read_bands
from ...stack.storage.stack import Stack
from ...stack.validation.frames import is_on_earth, transformed
from .frames import wkt_of
from .job import Job, crs_of
from .truth_inputs import preferred_operation

# Both take two arrays: rows and columns, or x and y.
Test = Callable[[np.ndarray, np.ndarray], np.ndarray]
Placer = Callable[[np.ndarray, np.ndarray], "tuple[np.ndarray, np.ndarray]"]


def read_mask(job: Job, name: str, stack: Stack) -> Test | None:
    """Which pixels lie in the mask, if one is set. It may be on a map or in radar geometry."""
    if not job.is_set(name):
        return None
    layer = job.layer(name)
    is_raster = layer is None or layer.provider == "gdal"
    covers, crs, extent = (_raster if is_raster else _polygons)(job, name)
    grid = stack.grid
    rows, cols = np.meshgrid(node_positions(grid.rows, 9), node_positions(grid.cols, 9))
    for place in _placers(job, stack, wkt_of(crs)):
        if _extent(*place(rows.ravel(), cols.ravel())).intersects(extent):
            break
    else:
        raise SartomoError(
            f"The mask {job.label(name)} does not overlap {stack.path}. Check its CRS, or draw it "
            "on the amplitude layer."
        )
    return lambda rows, cols: covers(*place(rows, cols))


def _placers(job: Job, stack: Stack, crs: str) -> list[Placer]:
    """The ways in which pixels may relate to a layer in this CRS, the likeliest first."""
    grid = stack.grid
    preferred = partial(preferred_operation, job.context.transformContext())

    def moved(place: Placer, source: str, rows: np.ndarray, cols: np.ndarray) -> Any:
        return transformed(stack.path, *place(rows, cols), source, crs, preferred)

    if is_on_earth(crs) and grid.has_crs:
        return [partial(moved, grid.centres, grid.crs)]
    if is_on_earth(crs) and {"latitude", "longitude"} <= stack.fields.keys():
        ground = Locator(stack)
        # What is drawn on a radar image often gets the project's CRS.
        return [partial(moved, lambda *pixels: ground(*pixels)[:2], DEGREES), grid.centres]
    return [grid.centres]


def _extent(x: np.ndarray, y: np.ndarray) -> Any:
    known = np.isfinite(x + y)
    if not known.any():
        return QgsRectangle()
    return QgsRectangle(x[known].min(), y[known].min(), x[known].max(), y[known].max())


def _raster(job: Job, name: str) -> tuple[Test, Any, Any]:
    dataset = open_raster(job.raster_path(name))
    grid = grid_of(dataset)

    def covers(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rows, cols = grid.pixels(x, y)
        inside = grid.window.contains(rows, cols)
        read = partial(read_bands, dataset, [1], dtype=np.float64)
        inside[inside] = np.nan_to_num(sample(read, rows[inside], cols[inside])[0]) != 0
        return inside

    corners = np.meshgrid([-0.5, grid.rows - 0.5], [-0.5, grid.cols - 0.5])
    return covers, crs_of(grid), _extent(*grid.centres(*corners))


def _polygons(job: Job, name: str) -> tuple[Test, Any, Any]:
    source = job.source(name)
    if QgsWkbTypes.geometryType(source.wkbType()) != QgsWkbTypes.GeometryType.PolygonGeometry:
        raise SartomoError(f"{job.label(name)} has no polygons. Choose polygons or a raster.")
    shapes = [feature.geometry().makeValid() for feature in source.getFeatures()]
    area = QgsGeometry.unaryUnion([shape for shape in shapes if not shape.isEmpty()])
    if area.isEmpty():
        raise SartomoError(f"The mask {job.label(name)} is empty. Draw a polygon, and save it.")

    def covers(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        engine = QgsGeometry.createGeometryEngine(area.constGet())
        engine.prepareGeometry()
        inside = np.isfinite(x + y)
        points = map(QgsPoint, x[inside].tolist(), y[inside].tolist())
        inside[inside] = list(map(engine.intersects, points))
        return inside

    return covers, source.sourceCrs(), area.boundingBox()
