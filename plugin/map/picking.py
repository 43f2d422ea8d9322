"""From a place on the map to a look, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsMapTool

from ...processing_provider.outputs.layer_record import read_record
from ...stack.storage.grid import Grid
from ..analysis.look_layers import has_looks, is_points, number_of
from ..analysis.results import Look

RESULT_KINDS = ("scatterers", "candidates")
# With more points than this under the cursor, the search narrows.
CROWD = 200
NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1))


class Hit(NamedTuple):
    """One of our points under the cursor."""

    look: Look
    layer: Any
    record: dict[str, Any]

    @property
    def is_geocoded(self) -> bool:
        return "geocoding" in self.record


def point_near(canvas: Any, place: QgsPointXY) -> Hit | None:
    """The nearest visible scatterer within QGIS's search radius; on a tie, the upper layer's."""
    best, least = None, QgsMapTool.searchRadiusMU(canvas)
    for layer in canvas.layers():
        if not isinstance(layer, QgsVectorLayer) or not is_points(layer) or not has_looks(layer):
            continue
        record = read_record(layer) or {}
        is_ours = record.get("kind") in RESULT_KINDS or "geocoding" in record
        if not is_ours or not layer.isInScaleRange(canvas.scale()):
            continue
        for feature in _features_near(canvas, layer, place, least):
            point = QgsPointXY(feature.geometry().vertexAt(0))
            distance = canvas.mapSettings().layerToMapCoordinates(layer, point).distance(place)
            row, col = number_of(feature["row"]), number_of(feature["col"])
            if distance < least and np.isfinite([row, col]).all():
                best, least = Hit(Look(int(row), int(col)), layer, record), distance
    return best


def _features_near(canvas: Any, layer: Any, place: QgsPointXY, radius: float) -> list[Any]:
    found: list[Any] = []
    for _ in range(8):
        x, y = place.x(), place.y()
        box = QgsRectangle(x - radius, y - radius, x + radius, y + radius)
        request = QgsFeatureRequest(canvas.mapSettings().mapToLayerCoordinates(layer, box))
        nearer = list(layer.getFeatures(request.setLimit(CROWD)))
        found = nearer or found
        if len(nearer) < CROWD:
            break
        radius /= 3
    return found


class Placement:
    """A stack's pixels on the canvas. Radar geometry has no place on Earth, and QGIS draws it
    untransformed whatever the canvas's CRS; so does this."""

    def __init__(self, canvas: Any, grid: Grid, crs: Any) -> None:
        self._canvas, self.grid, self.crs = canvas, grid, crs

    def _transform(self, source: Any, target: Any, point: QgsPointXY) -> QgsPointXY:
        try:
            return QgsCoordinateTransform(source, target, QgsProject.instance()).transform(point)
        except QgsCsException:
            return QgsPointXY(np.nan, np.nan)

    def look_at(self, place: QgsPointXY) -> Look:
        """It may lie outside the stack."""
        point = self._transform(self._canvas.mapSettings().destinationCrs(), self.crs, place)
        return Look(*(int(axis) for axis in self.grid.pixels(point.x(), point.y())))

    def holds(self, look: Look) -> bool:
        return 0 <= look.row < self.grid.rows and 0 <= look.col < self.grid.cols

    def place_of(self, look: Look) -> QgsPointXY:
        target = self._canvas.mapSettings().destinationCrs()
        return self._transform(self.crs, target, self._centre(*look))

    def neighbour(self, look: Look, right: int, down: int) -> Look:
        """The next look in a direction on the screen, however the map is turned or flipped."""
        to_screen = self._canvas.getCoordinateTransform().transform
        here = to_screen(self.place_of(look))

        def agreement(other: Look) -> float:
            move = to_screen(self.place_of(other)) - here
            return (move.x() * right + move.y() * down) / (move.length() or 1)

        return max((Look(look.row + r, look.col + c) for r, c in NEIGHBOURS), key=agreement)

    def outline(self, look: Look) -> list[QgsGeometry]:
        """Its edge, and its centre to find it by from afar. In the stack's CRS, as is `line`."""
        corners = ((-0.5, -0.5), (-0.5, 0.5), (0.5, 0.5), (0.5, -0.5), (-0.5, -0.5))
        edge = self.line(*((look.row + row, look.col + col) for row, col in corners))
        return [edge, QgsGeometry.fromPointXY(self._centre(*look))]

    def line(self, *looks: tuple[float, float]) -> QgsGeometry:
        return QgsGeometry.fromPolylineXY([self._centre(*look) for look in looks])

    def _centre(self, row: Any, col: Any) -> QgsPointXY:
        return QgsPointXY(*map(float, self.grid.centres(row, col)))
