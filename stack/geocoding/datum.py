"""What heights count from: the stack's height raster, another DEM, or the geoid.

A height also decides a position, so all geometry is done in the height raster's datum, and only
the finished height is moved to another.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import GOOD, Monitor
from ..storage.dem import Dem
from ..storage.grid import Window
from ..storage.stack import Stack
from .geocoder import Geocoder, Sight
from .locator import Locator

# DEMs of one datum agree better than this, and no undulation is larger than that (m).
SAME_DATUM, MOST_UNDULATION = 5.0, 110.0
NOT_ELLIPSOIDAL = re.compile("egm|geoid|sea level|msl|orthometric|navd|relative", re.IGNORECASE)


def with_heights(stack: Stack, dem: Dem, monitor: Monitor) -> Stack:
    """The stack with the DEM in place of the height raster that it lacks."""
    locate = Locator(stack)

    def heights(window: Window) -> np.ndarray:
        places = locate(*np.mgrid[window.slices].reshape(2, -1))
        return dem(places.longitude, places.latitude).reshape(1, window.rows, window.cols)

    monitor.info(
        f"The stack has no height raster, so its pixels' positions are taken to hold on {dem.path}."
    )
    header = replace(stack.header, vertical_datum=f"That of {Path(dem.path).name}")
    return replace(stack, header=header, fields={**stack.fields, "height": heights})


class Datum:
    """`geoid` is its height above the ellipsoid (m), or a raster of that."""

    def __init__(
        self, geocoder: Geocoder, dem: Dem | None, geoid: float | str | None, monitor: Monitor
    ) -> None:
        self._dem, self._geoid = dem, Dem(geoid) if isinstance(geoid, str) else geoid
        self.name, nodes = geocoder.vertical_datum, geocoder.nodes
        placed = np.isfinite(nodes.latitude)
        longitude, latitude = nodes.longitude[placed], nodes.latitude[placed]
        undulation = self._undulation(longitude, latitude)
        if geoid is not None:
            self._check_geoid(geoid, undulation)
            source = Path(geoid).name if isinstance(geoid, str) else f"{geoid:g} m"
            self.name = f"Sea level (geoid: {source})"
        # The DEM is this far above the stack's datum, once its own geoid is allowed for.
        self._gap, self._dem_is_on_geoid, self._lift = 0.0, False, 0.0
        if dem:
            gaps = dem(longitude, latitude) - nodes.terrain[placed]
            if np.isnan(gaps).all():
                raise SartomoError(f"{dem.path} does not cover the scene. Choose another DEM.")
            plain, on_geoid = np.nanmedian(gaps), np.nanmedian(gaps + undulation)
            self._dem_is_on_geoid = abs(on_geoid) < abs(plain)
            self._note_gap(dem, float(min(plain, on_geoid, key=abs)), monitor)

    def _check_geoid(self, geoid: float | str, undulation: np.ndarray) -> None:
        if NOT_ELLIPSOIDAL.search(self.name):
            raise SartomoError(
                f"GEOID converts heights above the ellipsoid, but the stack's are '{self.name}'. "
                "Leave GEOID empty."
            )
        if isinstance(geoid, str) and np.isnan(undulation).any():
            raise SartomoError(f"{geoid} does not cover the whole scene. Choose another GEOID.")
        if not np.abs(undulation).max() <= MOST_UNDULATION:
            raise SartomoError(
                f"GEOID ({geoid}) is not within ±{MOST_UNDULATION:g} m. Give the height of the "
                "geoid above the ellipsoid, in metres."
            )

    def _note_gap(self, dem: Dem, gap: float, monitor: Monitor) -> None:
        if abs(gap) <= SAME_DATUM:
            return
        self._gap = gap
        seen = f"{Path(dem.path).name} lies {abs(gap):.1f} m {'above' if gap > 0 else 'below'}"
        if abs(gap) > MOST_UNDULATION:
            raise SartomoError(
                f"{seen} the stack's height raster, which is more than any geoid explains. "
                "Choose a DEM of this place, in metres."
            )
        monitor.find(
            f"{seen} the stack's height raster, as if one counted from the geoid (sea level) and "
            "the other from the ellipsoid; the points' positions allow for that, and GEOID or the "
            "layer's vertical datum says which of the two their heights count from.",
            GOOD,
        )

    def follow_dem(self) -> None:
        """Points that are tied to the DEM take its datum, unless a geoid was given."""
        if self._dem and self._gap and self._geoid is None:
            self._lift, self.name = self._gap, f"That of {Path(self._dem.path).name}"

    def terrain(self, sight: Sight) -> np.ndarray:
        """The height at which each pixel meets the DEM, in the stack's datum."""
        heights = sight.places.terrain
        if self._dem is None:
            return heights
        for _ in range(3):
            longitude, latitude, _ = sight.at(heights)
            found = self._dem(longitude, latitude) - self._gap
            if self._dem_is_on_geoid:
                found += self._undulation(longitude, latitude)
            heights = np.where(np.isnan(found), heights, found)
        return found

    def converted(self, longitude: np.ndarray, latitude: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Heights in the stack's datum, as the user gets them."""
        return z + self._lift - self._undulation(longitude, latitude)

    def _undulation(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        if isinstance(self._geoid, Dem):
            return self._geoid(longitude, latitude)
        return np.full(len(longitude), self._geoid or 0.0)
