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

PIECE = 40  # looks


def has_looks(layer: Any) -> bool:
    return min(layer.fields().lookupField(name) for name in ("row", "col")) >= 0


def is_points(layer: Any) -> bool:
    return layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry


class LookLayer:
    """A snapshot that outlives its layer. Heights are in `field`, or in Z if that is empty.

    Only features in `area` count, if it is given, which lets the layer's index find them.
    """

    def __init__(self, layer: Any, grid: Grid, field: str = "", area: Any = None) -> None:
        self._source, self._area = QgsVectorLayerFeatureSource(layer), area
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

    def heights(self, rows: np.ndarray, cols: np.ndarray, monitor: Monitor) -> Table:
        """`height`, and `look` as the position in `rows` and `cols`."""
        if not self._has_looks and not self._can_place:
            raise SartomoError(
                f"The truth layer '{self._name}' has neither the fields row and col nor points "
                "that lie on the amplitude layer. Use Validate heights to compare with it."
            )
        if not self._field and not self._has_z:
            raise SartomoError(f"The truth layer '{self._name}' has no Z. Choose its height field.")
        wanted = {look: index for index, look in enumerate(zip(rows.tolist(), cols.tolist()))}
        looks, heights = [], []
        for feature in self.features_near(rows, cols, 0, monitor):
            if (look := self.look_of(feature)) in wanted:
                looks.append(wanted[look])
                value = feature[self._field] if self._field else feature.geometry().vertexAt(0).z()
                heights.append(number_of(value))
        known = np.isfinite(heights)
        return {"look": np.array(looks, dtype=int)[known], "height": np.array(heights)[known]}

    def look_of(self, feature: Any) -> tuple[Any, ...]:
        if self._has_looks:
            return number_of(feature["row"]), number_of(feature["col"])
        point = feature.geometry().vertexAt(0)
        return tuple(int(axis) for axis in self._grid.pixels(point.x(), point.y()))

    def features_near(
        self, rows: np.ndarray, cols: np.ndarray, margin: int, monitor: Monitor
    ) -> Iterator[Any]:
        """Those within `margin` pixels of a line of looks, and perhaps some more."""
        request = QgsFeatureRequest()
        if self._is_in_radar_geometry or not self._has_looks:
            reach = np.array([-margin - 0.5, margin + 0.5])
            edges = [reach + np.array([axis.min(), axis.max()]) for axis in (rows, cols)]
            x, y = self._grid.centres(np.repeat(edges[0], 2), np.tile(edges[1], 2))
            request.setFilterRect(QgsRectangle(*map(float, (x.min(), y.min(), x.max(), y.max()))))
            request.setDestinationCrs(self._crs, self._context)
        else:
            # One box around a slanting line would hold most of the scene.
            pieces = np.array_split(np.array([rows, cols]), -(-len(rows) // PIECE), axis=1)
            boxes = [
                " AND ".join(
                    f"{name} >= {axis.min() - margin} AND {name} <= {axis.max() + margin}"
                    for name, axis in zip(self._axes, piece)
                )
                for piece in pieces
            ]
            request.setFilterExpression(" OR ".join(boxes))
            if self._area is not None:
                request.setFilterRect(self._area)
        for feature in self._source.getFeatures(request):
            monitor.check()
            yield feature


def number_of(value: Any) -> float:
    """NaN for null, and for text that is no number."""
    try:
        return np.nan if is_null(value) else float(value)
    except (TypeError, ValueError):
        return np.nan
