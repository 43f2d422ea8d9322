"""Finding the features of some looks in a layer, from any thread."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsProject,
    QgsRectangle,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ...processing_provider.base.job import crs_of
from ...processing_provider.outputs.features import is_null
from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table
from ...stack.monitor import Monitor
from ...stack.storage.grid import Grid


def has_looks(layer: Any) -> bool:
    return min(layer.fields().lookupField(name) for name in ("row", "col")) >= 0


def is_points(layer: Any) -> bool:
    return layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry


class LookLayer:
    """A snapshot that outlives its layer. Heights are in `field`, or in Z if that is empty."""

    def __init__(self, layer: Any, grid: Grid, field: str = "") -> None:
        self._source = QgsVectorLayerFeatureSource(layer)
        self._name, self._grid, self._field = layer.name(), grid, field
        self._has_looks, self._has_z = has_looks(layer), QgsWkbTypes.hasZ(layer.wkbType())
        fields = layer.fields()
        # A provider would compare a CSV file's numbers as text.
        self._axes = [
            f'"{name}"' if fields[fields.lookupField(name)].isNumeric() else f'to_real("{name}")'
            for name in (("row", "col") if self._has_looks else ())
        ]
        self._context = QgsProject.instance().transformContext()
        self._crs, own = crs_of(grid), layer.crs()
        self._is_in_radar_geometry = is_points(layer) and not grid.has_crs and own == self._crs
        on_earth = own.isValid() and bool(own.toProj())
        self._can_place = is_points(layer) and on_earth == grid.has_crs

    def places(self, row: int, col: int, monitor: Monitor) -> list[Any]:
        """The geometries of a look's features, in the layer's CRS."""
        found = self._features(np.array([row]), np.array([col]), monitor)
        return [feature.geometry() for _, feature in found]

    def heights(self, rows: np.ndarray, cols: np.ndarray, monitor: Monitor) -> Table:
        """`height`, and `look` as the position in `rows` and `cols`."""
        if not self._has_looks and not self._can_place:
            raise SartomoError(
                f"The truth layer '{self._name}' has neither the fields row and col nor points "
                "that lie on the amplitude layer. Use Validate heights to compare with it."
            )
        if not self._field and not self._has_z:
            raise SartomoError(f"The truth layer '{self._name}' has no Z. Choose its height field.")
        looks, heights = [], []
        for look, feature in self._features(rows, cols, monitor):
            looks.append(look)
            value = feature[self._field] if self._field else feature.geometry().vertexAt(0).z()
            heights.append(number_of(value))
        known = np.isfinite(heights)
        return {"look": np.array(looks, dtype=int)[known], "height": np.array(heights)[known]}

    def _features(
        self, rows: np.ndarray, cols: np.ndarray, monitor: Monitor
    ) -> Iterator[tuple[int, Any]]:
        wanted = {look: index for index, look in enumerate(zip(rows.tolist(), cols.tolist()))}
        for feature in self._source.getFeatures(self._request(rows, cols)):
            monitor.check()
            if self._has_looks:
                look: Any = number_of(feature["row"]), number_of(feature["col"])
            else:
                point = feature.geometry().vertexAt(0)
                look = tuple(int(axis) for axis in self._grid.pixels(point.x(), point.y()))
            if look in wanted:
                yield wanted[look], feature

    def _request(self, rows: np.ndarray, cols: np.ndarray) -> Any:
        request = QgsFeatureRequest()
        if self._is_in_radar_geometry or not self._has_looks:
            edges = [np.array([axis.min() - 0.5, axis.max() + 0.5]) for axis in (rows, cols)]
            x, y = self._grid.centres(np.repeat(edges[0], 2), np.tile(edges[1], 2))
            request.setFilterRect(QgsRectangle(x.min(), y.min(), x.max(), y.max()))
            return request.setDestinationCrs(self._crs, self._context)
        limits = [
            f"{name} >= {axis.min()} AND {name} <= {axis.max()}"
            for name, axis in zip(self._axes, (rows, cols))
        ]
        return request.setFilterExpression(" AND ".join(limits))


def number_of(value: Any) -> float:
    """NaN for null, and for text that is no number."""
    try:
        return np.nan if is_null(value) else float(value)
    except (TypeError, ValueError):
        return np.nan
