"""Finding one of our points on the map, and the record of what made it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsFeatureRequest, QgsPointXY, QgsProject, QgsRectangle, QgsVectorLayer
from qgis.gui import QgsMapTool

from ...processing_provider.outputs.layer_record import read_record
from ..analysis.analyst import Clicked
from ..analysis.height_kinds import ABSOLUTE
from ..analysis.look_layers import has_looks, is_points, number_of
from ..analysis.results import Look

RESULT_KINDS = ("scatterers", "candidates")
# With more points than this under the cursor, the search narrows.
CROWD = 200
# A text file rounds heights.
SAME_HEIGHT = 1e-3  # m


class Hit(NamedTuple):
    """One of our points. `record` is that of `origin`: its layer, or the one it was copied from."""

    look: Look
    point: Clicked
    layer: Any
    origin: Any
    record: dict[str, Any]

    @property
    def is_geocoded(self) -> bool:
        return _is_geocoded(self.layer)


def is_result(layer: Any) -> bool:
    """Whether it holds our points. QGIS's own tools copy their fields, and drop the record."""
    if not isinstance(layer, QgsVectorLayer) or not is_points(layer) or not has_looks(layer):
        return False
    if record := read_record(layer):
        return record.get("kind") in RESULT_KINDS or "geocoding" in record
    return min(map(layer.fields().lookupField, ("height", "h_stdev"))) >= 0


def point_near(canvas: Any, place: QgsPointXY) -> Hit | None:
    """The nearest visible scatterer within QGIS's search radius; on a tie, the upper layer's."""
    layers = list(filter(is_result, canvas.layers()))
    return _nearest(canvas, layers, place, QgsMapTool.searchRadiusMU(canvas))


def geocoded_point_in_view(canvas: Any, place: QgsPointXY) -> Hit | None:
    """It tells which stack and which heights a place between the points belongs to."""
    layers = [layer for layer in canvas.layers() if is_result(layer) and _is_geocoded(layer)]
    return _nearest(canvas, layers, place, canvas.extent().width() + canvas.extent().height())


def _is_geocoded(layer: Any) -> bool:
    return layer.fields().lookupField(ABSOLUTE) >= 0 or "geocoding" in (read_record(layer) or {})


def _nearest(canvas: Any, layers: list[Any], place: QgsPointXY, radius: float) -> Hit | None:
    best = None
    for layer in layers:
        if not layer.isInScaleRange(canvas.scale()):
            continue
        for feature in _features_near(canvas, layer, place, radius):
            point = QgsPointXY(feature.geometry().vertexAt(0))
            point = canvas.mapSettings().layerToMapCoordinates(layer, point)
            if point.distance(place) < radius and np.isfinite(_values(feature, "row", "col")).all():
                best, radius = (layer, feature, point), point.distance(place)
    if best is None:
        return None
    layer, feature, point = best
    origin = _origin(canvas, layer, feature, point)
    record = read_record(origin) or {}
    # A candidate need not be among the scatterers that were selected.
    is_candidate = record.get("kind") == "candidates"
    values = [np.nan] * len(Clicked._fields) if is_candidate else _values(feature, *Clicked._fields)
    look = Look(*map(int, _values(feature, "row", "col")))
    return Hit(look, Clicked(*values), layer, origin, record)


def _origin(canvas: Any, layer: Any, feature: Any, place: QgsPointXY) -> Any:
    """The layer itself, unless it has lost its settings and another has the very same point."""
    if _has_settings(layer):
        return layer
    own = _values(feature, "row", "col", "height")
    for other in filter(is_result, QgsProject.instance().mapLayers().values()):
        if _has_settings(other):
            for twin in _features_near(canvas, other, place, canvas.mapUnitsPerPixel()):
                if np.allclose(_values(twin, "row", "col", "height"), own, 0, SAME_HEIGHT):
                    return other
    return layer


def _has_settings(layer: Any) -> bool:
    return bool((read_record(layer) or {}).get("settings"))


def _values(feature: Any, *names: str) -> list[float]:
    positions = map(feature.fields().lookupField, names)
    return [number_of(feature[position]) if position >= 0 else np.nan for position in positions]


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
