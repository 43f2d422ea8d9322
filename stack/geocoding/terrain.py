"""The ground that a scene's scatterers show, how it sits on the DEM, and their whole error."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...solvers.inversion.scatterers import Table, joined, rows_of
from ...solvers.terrain.ground import LEAST_POINTS, MOST_POINTS, Ground, bare_ground
from ...solvers.terrain.misfit import Expected, Misfit, smooth_misfit
from ..monitor import Monitor
from ..storage.stack import Stack
from .datum import Datum
from .geocoder import Geocoder, Sight

SAMPLED = ("row", "col", "height", "h_stdev")


class Seen(NamedTuple):
    """Points as the reference point alone places them."""

    sight: Sight
    z: np.ndarray
    # 0 where it is unknown.
    stdev: np.ndarray
    # x and y (m) of their pixels, with which the atmosphere's error goes, and of themselves.
    pixel: tuple[np.ndarray, np.ndarray]
    place: tuple[np.ndarray, np.ndarray]


def thinned(tables: Iterable[Table]) -> Table:
    """At most `MOST_POINTS` points with a height. Which ones does not depend on their order."""
    parts, most = [{name: np.zeros(0) for name in (*SAMPLED, "luck")}], np.inf
    for table in tables:
        rows, cols = table["row"].astype(np.uint32), table["col"].astype(np.uint32)
        luck = rows * np.uint32(0x9E3779B1) + cols * np.uint32(0x85EBCA6B)
        luck = (luck ^ luck >> 15) * np.uint32(0xC2B2AE35)
        part = {name: table.get(name, np.zeros(len(rows))) for name in SAMPLED}
        parts.append(rows_of({**part, "luck": luck}, (luck < most) & np.isfinite(part["height"])))
        if sum(len(part["luck"]) for part in parts) > 1.5 * MOST_POINTS:
            parts = [_luckiest(joined(parts))]
            most = parts[0]["luck"].max() + 1
    points = _luckiest(joined(parts))
    return rows_of(points, np.lexsort([points[name] for name in ("height", "col", "row")]))


def _luckiest(points: Table) -> Table:
    if len(points["luck"]) <= MOST_POINTS:
        return points
    return rows_of(points, points["luck"] < np.partition(points["luck"], MOST_POINTS)[MOST_POINTS])


class Terrain:
    """Knows nothing of the ground until `fit` has had enough points."""

    def __init__(self, stack: Stack, geocoder: Geocoder, datum: Datum) -> None:
        self._geocoder, self._datum = geocoder, datum
        # Heights above a DEM that is not in the files can still be held to it.
        self.has_dem = "height" in stack.fields or stack.header.surface == "DEM"
        self.ground: Ground | None = None
        self.misfit: Misfit | None = None
        self._calibration = point = stack.header.calibration or {}
        self._reference, self._reference_stdev = None, 0.0
        if point.get("row") is not None:
            places = geocoder.sight(np.array([point["row"]]), np.array([point["col"]])).places
            self._reference = geocoder.flat(places.longitude, places.latitude)
        self._expected = _expected(stack, geocoder)

    def see(self, table: Table) -> Seen:
        geocoder = self._geocoder
        sight = geocoder.sight(table["row"].astype(int), table["col"].astype(int))
        z = geocoder.absolute(sight, table["height"])
        stdev = np.abs(table.get("h_stdev", np.zeros(len(z))))
        pixel, place = geocoder.flat(*sight.places[:2]), geocoder.flat(*sight.at(z)[:2])
        return Seen(sight, z, np.minimum(np.nan_to_num(stdev), 1e4), pixel, place)

    def fit(self, seen: Seen, dem: np.ndarray, monitor: Monitor) -> None:
        """From points that all have a place. `dem` is its height in their pixels."""
        if len(seen.z) < LEAST_POINTS:
            return
        # The reference point is one of the best, and its noise passes to all.
        self._reference_stdev = float(np.percentile(seen.stdev, 10))
        self.ground = ground = bare_ground(*seen.place, seen.z, seen.stdev, monitor.progress)
        if not self.has_dem:
            return
        above, rest = seen.z - dem, seen.z - ground(*seen.place)
        known = np.isfinite(above)
        # Where the terrain is too rough for the points, the ground shows only above the DEM.
        if _is_rougher(ground, 0) and known.sum() >= LEAST_POINTS:
            x, y = (axis[known] for axis in seen.pixel)
            flat = bare_ground(x, y, above[known], seen.stdev[known], lambda _: monitor.check())
            if _is_rougher(ground, flat.roughness):
                ground, rest = flat, above - flat(*seen.pixel)
        is_ground = np.abs(rest) < 2 * ground.scatter(seen.stdev)
        self.misfit = smooth_misfit(*seen.pixel, above, seen.stdev, is_ground, self._expected)

    @property
    def knows_smooth_error(self) -> bool:
        return bool(self.misfit or self._expected or not self._reference)

    @property
    def surveyed_misfit(self) -> float:
        """How far the ground is above the DEM at a reference point whose height was given."""
        if self.misfit and self._reference and self._calibration.get("known_height"):
            return float(np.nan_to_num(self.misfit(*self._reference)[0]))
        return 0.0

    def above_ground(self, seen: Seen) -> np.ndarray:
        """Above the points' own ground, unless they are too sparse to show what the DEM does."""
        ground, misfit = self.ground, self.misfit
        if ground and not (misfit and _is_rougher(ground, misfit.roughness)):
            return seen.z - ground(*seen.place)
        if not self.has_dem:
            return np.full(len(seen.z), np.nan)
        return seen.z - self._datum.terrain(seen.sight) - (misfit(*seen.pixel) if misfit else 0)

    def whole_error(self, seen: Seen, is_tied: bool) -> np.ndarray:
        """The standard deviation of absolute heights (m).

        A DEM's error at long wavelengths cannot be seen, and is taken to equal that at short ones.
        """
        variance, misfit = np.square(seen.stdev), self.misfit
        if misfit:
            variance += misfit.stdev(*seen.pixel) ** 2 + misfit.roughness**2
        if not is_tied:
            smooth = np.abs(misfit(*seen.pixel) - self.surveyed_misfit) if misfit else 0.0
            if self._reference:
                variance += self._reference_stdev**2
            if self._reference and self._expected:
                distance = np.hypot(*np.subtract(seen.pixel, self._reference))
                smooth = np.fmax(smooth, self._expected(distance))
            variance += smooth**2
        return np.sqrt(variance)


def _is_rougher(ground: Ground, other: float) -> bool:
    return ground.roughness > 1 + 2 * other


def _expected(stack: Stack, geocoder: Geocoder) -> Expected:
    """What calibration recorded of the smooth error, by distance in metres."""
    record = (stack.header.calibration or {}).get("smooth_error")
    if not record:
        return None
    distances = np.r_[0, record["distance"]] * geocoder.pixel_side
    return lambda metres: np.interp(metres, distances, np.r_[0, record["stdev"]])
