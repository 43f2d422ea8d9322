"""From a place on the map to a look, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsUnitTypes,
)

from ...stack.geocoding.locator import Locator
from ...stack.storage.earth import wrapped
from ...stack.storage.fields import node_positions
from ...stack.storage.grid import Grid, Window
from ...stack.storage.stack import Stack
from ..analysis.results import Look

NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1))
# How far from its look's place on the ground a geocoded point may lie.
FARTHEST_POINT = 1500  # m
# The search for a place's pixel: its first guess, its reach in pixels, and its most steps.
NODES, REACH, STEPS = 5, 24, 30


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

    def area_of(self, looks: list[Look], crs: Any) -> QgsRectangle | None:
        """Where in `crs` the geocoded points of the looks between these can lie, if we know."""
        ends = [self._transform(self.crs, crs, self._centre(*look)) for look in looks]
        if not self.crs.toProj() or not np.isfinite([end.x() + end.y() for end in ends]).all():
            return None
        metres = QgsUnitTypes.DistanceUnit.DistanceMeters
        reach = FARTHEST_POINT * QgsUnitTypes.fromUnitToUnitFactor(metres, crs.mapUnits())
        x, y = [end.x() for end in ends], [end.y() for end in ends]
        return QgsRectangle(min(x) - reach, min(y) - reach, max(x) + reach, max(y) + reach)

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


class EarthPlacement(Placement):
    """The pixels of a stack in radar geometry, where their ground lies on the map."""

    def __init__(self, canvas: Any, stack: Stack) -> None:
        super().__init__(canvas, stack.grid, QgsCoordinateReferenceSystem("EPSG:4326"))
        self._ground = Locator(stack)

    def look_at(self, place: QgsPointXY) -> Look:
        """A plane through the scene guesses; then the search follows the terrain's distortion."""
        point = self._transform(self._canvas.mapSettings().destinationCrs(), self.crs, place)
        grid = self.grid
        nodes = np.meshgrid(node_positions(grid.rows, NODES), node_positions(grid.cols, NODES))
        pixels, degrees = self._seen_from(point, np.reshape(nodes, (2, -1)))
        if len(pixels) < 3:
            return Look(-1, -1)
        plane = np.linalg.lstsq(np.insert(degrees, 2, 1, axis=1), pixels, rcond=None)[0]
        best, rest = plane[2].clip(0, (grid.rows - 1, grid.cols - 1)).astype(int), np.zeros(2)
        for _ in range(STEPS):
            window = Window(int(best[0]), int(best[1]), 1, 1).grown(REACH).overlap(grid.window)
            pixels, degrees = self._seen_from(point, np.mgrid[window.slices].reshape(2, -1))
            if not len(pixels):
                break
            away = -degrees @ plane[:2]
            before, nearest = best, np.hypot(*away.T).argmin()
            best, rest = pixels[nearest], away[nearest]
            if (best == before).all():
                break
        beyond = Look(*np.rint(best + rest).astype(int).tolist())
        return Look(*best.tolist()) if self.holds(beyond) else beyond

    def outline(self, look: Look) -> list[QgsGeometry]:
        return [QgsGeometry.fromPointXY(self._centre(*look))]

    def _seen_from(self, point: QgsPointXY, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of (2, n) pixels that have a place, and its degrees from `point`; both (n, 2)."""
        places = self._ground(*pixels)
        east, north = wrapped(places.longitude - point.x()), places.latitude - point.y()
        known = np.isfinite(east + north)
        return pixels.T[known], np.column_stack([east, north])[known]

    def _centre(self, row: Any, col: Any) -> QgsPointXY:
        """Of the nearest look inside the stack."""
        rows, cols = np.clip([[row], [col]], 0, [[self.grid.rows - 1], [self.grid.cols - 1]])
        places = self._ground(rows, cols)
        return QgsPointXY(float(wrapped(places.longitude)[0]), float(places.latitude[0]))
