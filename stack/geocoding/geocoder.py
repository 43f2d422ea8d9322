"""A scatterer's true position.

Everything in a pixel is equally far from the sensor. So a scatterer that is Δh above the pixel's
point on the ground lies Δh / tan(incidence) farther out in ground range.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.earth import metres_per_degree, utm_zone, wrapped
from ..storage.fields import NodeField, node_positions, sample
from ..storage.header import Header
from ..storage.stack import Stack
from .locator import Locator, Places

NODES = 17
# Most buildings lean less than a pixel of this size (m).
COARSE_PIXEL = 50.0


class Positions(NamedTuple):
    """WGS 84 degrees, and metres above the vertical datum. NaN where the geometry has a gap."""

    longitude: np.ndarray
    latitude: np.ndarray
    height: np.ndarray


class Sight(NamedTuple):
    """Where in its pixel a point lies, for each height that it might have."""

    places: Places
    # Degrees of longitude and of latitude for each metre of height.
    east: np.ndarray
    north: np.ndarray

    def at(self, heights: np.ndarray) -> Positions:
        rise = heights - self.places.height
        longitude = wrapped(self.places.longitude + rise * self.east)
        return Positions(longitude, self.places.latitude + rise * self.north, heights)


class Geocoder:
    """Places the scatterers of a stack. It logs what it has to assume."""

    def __init__(self, stack: Stack, monitor: Monitor) -> None:
        self._stack, self._monitor, self._locate = stack, monitor, Locator(stack)
        if "incidence" not in stack.fields:
            raise SartomoError(
                f"{stack.path} has no incidence angle, which geocoding needs. "
                "Build it again with INCIDENCE."
            )
        rows, cols = node_positions(stack.grid.rows, NODES), node_positions(stack.grid.cols, NODES)
        pixels = np.repeat(rows, len(cols)), np.tile(cols, len(rows))
        # Pixels all over the scene.
        self.nodes = self._locate(*pixels)
        longitude, latitude = np.reshape(self.nodes[:2], (2, len(rows), len(cols)))
        incidence = sample(stack.fields["incidence"], *pixels)[0]
        incidence = incidence[_is_incidence(incidence)]
        if np.isnan(latitude).all() or not len(incidence):
            raise SartomoError(
                f"{stack.path} has next to no valid positions, heights or incidence angles. "
                "Check the geometry rasters that it was made from."
            )
        self._usual_incidence = np.median(incidence)
        middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude[~np.isnan(latitude)])).sum()))
        self._middle = middle, np.nanmedian(latitude)
        self.local_crs = utm_zone(*self._middle)
        monitor.info(f"The scene lies at latitude {self._middle[1]:.3f}°, longitude {middle:.3f}°.")
        self.pixel_side = self._pixel_side(*pixels)
        self._look_azimuth = stack.fields.get("look_azimuth")
        if self._look_azimuth is None and stack.grid.has_crs and self.pixel_side >= COARSE_PIXEL:
            lean = 1 / np.tan(np.radians(self._usual_incidence))
            monitor.warn(
                "The stack does not know which way the radar looked, so points stay at their "
                f"pixels' centres, {lean:.1f} m off for each metre above the DEM. To mend that, "
                "give LOOK_AZIMUTH, or the table a column look_azimuth."
            )
        elif self._look_azimuth is None:
            self._look_azimuth = NodeField.constant(self._column_azimuth(longitude, latitude))
        self.height_offset = self._anchor()
        self.vertical_datum = self._datum()

    def __call__(self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> Positions:
        """Where the scatterers of these pixels are; `heights` are as the inversion gave them."""
        sight = self.sight(rows, cols)
        return sight.at(self.absolute(sight, heights))

    def sight(self, rows: np.ndarray, cols: np.ndarray) -> Sight:
        places = self._locate(rows, cols)
        if self._look_azimuth is None:
            return Sight(places, *np.zeros((2, len(rows))))
        incidence = sample(self._stack.fields["incidence"], rows, cols)[0]
        incidence = np.where(_is_incidence(incidence), incidence, self._usual_incidence)
        lean = 1 / np.tan(np.radians(incidence))
        azimuth = np.radians(sample(self._look_azimuth, rows, cols)[0])
        east, north = metres_per_degree(places.latitude)
        return Sight(places, lean * np.sin(azimuth) / east, lean * np.cos(azimuth) / north)

    def absolute(self, sight: Sight, heights: np.ndarray) -> np.ndarray:
        """The inversion's heights, above the vertical datum."""
        base = sight.places.terrain if self._stack.header.surface == "DEM" else 0
        return heights + self.height_offset + base

    def flat(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roughly metres east and north of the scene's middle, to fit surfaces in."""
        east, north = metres_per_degree(self._middle[1])
        return wrapped(longitude - self._middle[0]) * east, (latitude - self._middle[1]) * north

    def _pixel_side(self, rows: np.ndarray, cols: np.ndarray) -> float:
        """The side (m) of a square with a pixel's area on the ground."""
        places = np.column_stack(self.flat(*self.nodes[:2]))
        known = np.isfinite(places).all(axis=1)
        design = np.column_stack([rows, cols, np.ones(len(rows))])[known]
        steps = np.linalg.lstsq(design, places[known], rcond=None)[0][:2]
        return float(np.sqrt(abs(np.linalg.det(steps)))) or 1.0

    def _column_azimuth(self, longitude: np.ndarray, latitude: np.ndarray) -> float:
        """In radar geometry, a row runs along the line of sight, whatever the terrain."""
        scale = metres_per_degree(latitude[:, 1:])
        east = np.nansum(wrapped(np.diff(longitude)) * scale[0])
        north = np.nansum(np.diff(latitude) * scale[1])
        if self._stack.grid.has_crs or not (east or north):
            raise SartomoError(
                f"{self._stack.path} does not know which way the radar looked, and its grid does "
                "not show it. Build it again with LOOK_AZIMUTH."
            )
        azimuth = float(np.degrees(np.arctan2(east, north)) % 360)
        self._monitor.info(
            f"The radar is taken to look along the rows, toward {azimuth:.1f}° from north. If the "
            "images were flipped or turned, build the stack with LOOK_AZIMUTH."
        )
        return azimuth

    def _anchor(self) -> float:
        """What must be added to heights that count from a reference point of unknown height."""
        header = self._stack.header
        point = _unsurveyed_point(header)
        if point is None:
            return 0.0
        offset = 0.0
        if header.surface != "DEM" and "height" in self._stack.fields:
            place = self._locate(np.array([point["row"]]), np.array([point["col"]]))
            offset = float(place.terrain[0])
        if np.isnan(offset):
            raise SartomoError(
                f"The reference point of {self._stack.path} lies in a gap of its height raster. "
                "Calibrate again with another point, or with its known height."
            )
        level = "on the DEM" if header.surface == "DEM" else f"at {offset:.1f} m"
        self._monitor.info(
            f"Heights count from the reference point (row {point['row']}, column {point['col']}), "
            f"whose own height was not given. It is put on the ground, {level}. If it is on a "
            "building, all points are that much too low and shifted toward the sensor, unless they "
            "are tied to the terrain."
        )
        return offset

    def _datum(self) -> str:
        header = self._stack.header
        if "height" in self._stack.fields:
            if header.surface == "Unknown":
                self._monitor.warn(
                    "The stack does not say what it was flattened to, and the ellipsoid is "
                    "assumed. If the DEM's phase was removed too, build it with SURFACE=DEM."
                )
            return header.vertical_datum
        if header.surface == "DEM" or _unsurveyed_point(header):
            base = "DEM" if header.surface == "DEM" else "reference point"
            self._monitor.warn(
                f"The stack has no height raster, so Z counts from the {base}. "
                "For absolute heights, build it with HEIGHT."
            )
            return f"Relative to the {base}"
        self._monitor.warn(
            "The stack has no height raster, so its pixels' positions are taken to hold at 0 m. "
            "If they came from a DEM, all points are misplaced: build it with that DEM as HEIGHT."
        )
        return header.vertical_datum


def _unsurveyed_point(header: Header) -> dict[str, Any] | None:
    """The calibration, if heights count from a reference point whose own height is unknown."""
    point = header.calibration or {}
    return None if point.get("known_height") or point.get("row") is None else point


def _is_incidence(degrees: np.ndarray) -> np.ndarray:
    return (degrees > 0) & (degrees < 90)
