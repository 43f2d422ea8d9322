"""Where a stack's pixels lie on Earth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..storage.earth import is_height, is_position, wrapped
from ..storage.fields import sample
from ..storage.projection import DEGREES, Projection
from ..storage.stack import Stack

# The neighbours that fill a hole, in pixels from it, and the share of them that must have values.
STEPS = np.array([-6, -3, -1, 0, 1, 3, 6])
LEAST_SHARE = 0.25
HOLES_AT_ONCE = 5000


class Places(NamedTuple):
    """WGS 84 degrees of pixels; NaN in a hole that is too large to fill."""

    longitude: np.ndarray
    latitude: np.ndarray
    # The height at which the pixel has this position.
    height: np.ndarray
    # The height raster's own value. It differs from `height` where only the position was filled.
    terrain: np.ndarray


class Locator:
    """Positions from the latitude and longitude fields, or else from a map-projected grid."""

    def __init__(self, stack: Stack) -> None:
        self._fields, self._grid = stack.fields, stack.grid
        self._has_rasters = {"latitude", "longitude"} <= stack.fields.keys()
        if not self._has_rasters and not stack.grid.has_crs:
            raise SartomoError(
                f"{stack.path} does not know where it lies on Earth. Build it again with "
                "LATITUDE and LONGITUDE rasters, or use Import stack on the processor's folder."
            )

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> Places:
        values = self.unfilled(rows, cols)
        terrain = values[2].copy()
        holes = np.flatnonzero(np.isnan(values).any(axis=0))
        for start in range(0, len(holes), HOLES_AT_ONCE):
            part = holes[start : start + HOLES_AT_ONCE]
            values[:, part] = self._fill(rows[part], cols[part])
        longitude, latitude, height = values
        return Places(longitude, latitude, height, np.where(np.isnan(terrain), height, terrain))

    def unfilled(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """(3, points): longitude, latitude and height, with NaN for whatever is no such value."""
        values = np.zeros((3, len(rows)))
        if not self._has_rasters:
            values[:2] = Projection(self._grid.crs, DEGREES)(*self._grid.centres(rows, cols))
        for layer, name in enumerate(("longitude", "latitude", "height")):
            if name in self._fields and (self._has_rasters or name == "height"):
                values[layer] = sample(self._fields[name], rows, cols)[0]
        values[:2, ~is_position(values[0], values[1])] = np.nan
        values[2, ~is_height(values[2])] = np.nan
        return values

    def _fill(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """A plane through each pixel's neighbours.

        A position moves linearly with its height, so fitting all three with the same weights gives
        a point on the pixel's own range circle, however rough the terrain is.
        """
        down, across = np.repeat(STEPS, len(STEPS)), np.tile(STEPS, len(STEPS))
        rows, cols = rows[:, None] + down, cols[:, None] + across
        inside = self._grid.window.contains(rows, cols)
        around = np.full((*inside.shape, 3), np.nan)
        around[inside] = self.unfilled(rows[inside], cols[inside]).T
        known = np.asarray(~np.isnan(around).any(axis=2))
        first = around[np.arange(len(around)), known.argmax(axis=1)]
        change = np.where(known[..., None], around - first[:, None], 0)
        change[..., 0] = wrapped(change[..., 0])
        design = np.column_stack([np.ones(len(down)), down, across])
        weighted = (known / (1 + down**2 + across**2))[:, None] * design.T
        # The floor leaves a slope at zero where the neighbours lie on one line.
        plane = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ change)
        is_small = known.sum(axis=1) > LEAST_SHARE * inside.sum(axis=1)
        return np.where(is_small, (first + plane[:, 0]).T, np.nan)
