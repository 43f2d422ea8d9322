"""Heights as the clicked layer shows them: the inversion's, absolute, or above the ground."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsRenderContext

from ...solvers.inversion.scatterers import Table, rows_of
from ...stack.monitor import Monitor
from ...stack.storage.header import Header
from ...stack.storage.stack import Stack
from .look_layers import LookLayer, number_of

ABSOLUTE, ABOVE_GROUND = "abs_height", "height_agl"
# How far around some looks a layer's points are sought, until there are any.
MARGINS = (3, 24, 200)  # pixels
# So large that the nearest look counts first, and the nearest height only within it.
METRES_PER_PIXEL = 1e4


class HeightKind(NamedTuple):
    """The field that holds such heights, and what an axis calls them."""

    field: str
    label: str


def inverted_kind(header: Header) -> HeightKind:
    calibration = header.calibration or {}
    is_relative = calibration.get("row") is not None and not calibration.get("known_height")
    if header.surface == "DEM":
        label = "Relative height above DEM (m)" if is_relative else "Height above DEM (m)"
    elif is_relative:
        label = "Height above reference point (m)"
    else:
        label = "Height above ellipsoid (m)" if header.surface == "Ellipsoid" else "Height (m)"
    return HeightKind("height", label)


class HeightScale(NamedTuple):
    """Turns heights into one kind, by the differences that a layer's nearest points have.

    That is exact for the points themselves, however they were tied to the terrain.
    """

    kind: HeightKind
    # `row`, `col`, `height`, `abs_height` and the kind's field. None leaves heights alone.
    points: Table | None = None

    def __call__(self, rows: Any, cols: Any, heights: Any, given: str = "height") -> np.ndarray:
        points = self.points
        if points is None or not np.size(heights):
            return np.asarray(heights)
        from scipy.spatial import cKDTree

        known = np.column_stack([points["row"], points["col"], points[given] / METRES_PER_PIXEL])
        asked = np.broadcast_arrays(rows, cols, np.divide(heights, METRES_PER_PIXEL))
        nearest = cKDTree(known).query(np.stack(asked, axis=-1))[1]
        return heights + (points[self.kind.field] - points[given])[nearest]

    def shift(self, rows: Any, cols: Any, heights: np.ndarray) -> np.ndarray:
        """For each look, one amount by which to move a whole curve over `heights`."""
        middle = np.full(np.shape(rows), np.mean(heights))
        return self(rows, cols, middle) - middle


class GeocodedLayer(LookLayer):
    """`area`, in the layer's CRS, holds all points that will be asked for."""

    def __init__(self, layer: Any, record: dict[str, Any], stack: Stack, area: Any) -> None:
        super().__init__(layer, stack.grid, area=area)
        self._plain = HeightScale(inverted_kind(stack.header))
        renderer = layer.renderer()
        styled = renderer.usedAttributes(QgsRenderContext()) if renderer else ()
        datum = str(record.get("geocoding", {}).get("vertical_datum"))
        if ABOVE_GROUND in styled:
            self._kind = HeightKind(ABOVE_GROUND, "Height above ground (m)")
        elif datum.startswith("Relative"):
            self._kind = self._plain.kind._replace(field=ABSOLUTE)
        else:
            self._kind = HeightKind(ABSOLUTE, "Absolute height (m)")
        self._names = list({"row", "col", "height", ABSOLUTE, self._kind.field})
        self._has_fields = min(map(layer.fields().lookupField, self._names)) >= 0

    def around(
        self, rows: np.ndarray, cols: np.ndarray, monitor: Monitor
    ) -> tuple[HeightScale, list[Any]]:
        """The scale at these looks, and the geometries of the first one's points."""
        for margin in MARGINS:
            if features := list(self.features_near(rows, cols, margin, monitor)):
                break
        first = rows[0], cols[0]
        places = [each.geometry() for each in features if self.look_of(each) == first]
        if not self._has_fields:
            return self._plain, places
        points = {n: np.array([number_of(each[n]) for each in features]) for n in self._names}
        is_whole = np.asarray(np.isfinite(list(points.values())).all(axis=0))
        scale = HeightScale(self._kind, rows_of(points, is_whole))
        return scale if is_whole.any() else self._plain, places
