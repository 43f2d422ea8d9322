"""Zero-Doppler geometry: where pixels lie, and how each orbit sees them.

Points are (pixels, 3), in Earth-centred WGS 84 metres.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import blaming
from ...storage.earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS, wrapped
from ..description import View
from ..reading.headers import Entries

# One polynomial of this degree follows this many seconds either way to under a millimetre.
DEGREE, REACH = 7, 270.0
MAX_VECTORS = 100_000
MAX_MISFIT = 1.0  # m
# Far beyond the baseline at which any satellite's images stay coherent.
MAX_BASELINE = 30_000.0
ORBIT_REMEDY = "Apply the orbit file in the processor, and export again."


def baseline_in(path: Path, name: str, text: str) -> float:
    """A baseline (m) that a file gives as text, checked."""
    return Entries(path, [(name, text)]).number(name, -MAX_BASELINE, MAX_BASELINE)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sum(first * second, axis=-1)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _normal_radius(latitude: np.ndarray) -> np.ndarray:
    return SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)


def _vertical(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], -1)


def to_points(latitude: np.ndarray, longitude: np.ndarray, height: np.ndarray) -> np.ndarray:
    """From degrees and metres."""
    north = np.radians(latitude)
    radius = _normal_radius(north)
    points = (radius + height)[:, None] * _vertical(north, np.radians(longitude))
    points[:, 2] -= ECCENTRICITY_SQUARED * radius * np.sin(north)
    return points


def to_geodetic(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude and longitude in radians, and height."""
    x, y, z = points.T
    level = np.hypot(x, y)
    north = np.arctan2(z, level * (1 - ECCENTRICITY_SQUARED))
    for _ in range(4):
        north = np.arctan2(z + ECCENTRICITY_SQUARED * _normal_radius(north) * np.sin(north), level)
    outward = level * np.cos(north) + z * np.sin(north)
    return north, np.arctan2(y, x), outward - SEMI_MAJOR_AXIS**2 / _normal_radius(north)


class StateVectors(NamedTuple):
    """A header's orbit. `source` is how messages call it."""

    source: str
    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    # The date to leave out if they are wrong.
    date: dt.date | None = None

    @classmethod
    def of(
        cls,
        source: str,
        records: Sequence[Sequence[float]] | np.ndarray,
        date: dt.date | None = None,
    ) -> StateVectors:
        """From records of time, position and velocity, in any order and with repeats."""
        table: np.ndarray = np.reshape(records, (-1, 7))
        table = table[np.unique(table[:, 0], return_index=True)[1]]
        if len(table) < 2:
            raise SartomoError(f"{source} has no orbit state vectors. {ORBIT_REMEDY}")
        return cls(source, table[:, 0], table[:, 1:4], table[:, 4:], date)

    def passing(self, point: np.ndarray) -> Orbit:
        """The part of the orbit that comes closest to a point."""
        with blaming(self.date):
            return Orbit(self, self.times[np.linalg.norm(self.positions - point, axis=1).argmin()])


class Orbit:
    """A polynomial through the state vectors around one time."""

    def __init__(self, vectors: StateVectors, time: float) -> None:
        distance = np.abs(vectors.times - time)
        near = distance <= max(REACH, np.sort(distance)[: DEGREE + 1][-1])
        times, positions, velocities = (values[near] for values in vectors[1:4])
        self.source, self.date = vectors.source, vectors.date
        self._middle, self._half = (times[0] + times[-1]) / 2, (times[-1] - times[0]) / 2
        self._margin = 2 * self._half / (len(times) - 1)
        # Headers' velocities are the less exact, so they only stand in for missing positions.
        is_short = len(times) < 6
        terms = np.eye(min(DEGREE + 1, len(times) * (2 if is_short else 1)))
        scaled = (times - self._middle) / self._half
        design, known = chebyshev.chebval(scaled, terms).T, positions
        if is_short:
            design = np.vstack([design, chebyshev.chebval(scaled, chebyshev.chebder(terms)).T])
            known = np.vstack([known, velocities * self._half])
        self._terms = np.linalg.lstsq(design, known, rcond=None)[0]
        misfits = np.abs(self.at(times) - positions), np.abs(self.at(times, 1) - velocities)
        if not max(misfit.max() for misfit in misfits) < MAX_MISFIT:
            raise SartomoError(
                f"The state vectors of {self.source} do not lie on one orbit. {ORBIT_REMEDY}"
            )

    def at(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        terms = chebyshev.chebder(self._terms, derivative, scl=1 / self._half)
        return chebyshev.chebval((times - self._middle) / self._half, terms).T

    def check_covers(self, times: np.ndarray) -> None:
        if (np.abs(times - self._middle) > self._half + self._margin).any():
            raise SartomoError(f"The orbit of {self.source} misses the scene. {ORBIT_REMEDY}")

    def abeam(self, points: np.ndarray) -> np.ndarray:
        """The times at which the sensor sees points at zero Doppler."""
        times = np.full(len(points), self._middle)
        for _ in range(5):
            sight, velocity = points - self.at(times), self.at(times, 1)
            rate = dot(velocity, velocity) - dot(sight, self.at(times, 2))
            reach = self._half + 2 * self._margin
            times = np.clip(
                times + dot(sight, velocity) / rate, self._middle - reach, self._middle + reach
            )
        self.check_covers(times)
        return times


class Sight:
    """How the reference orbit sees some points."""

    def __init__(self, orbit: Orbit, points: np.ndarray) -> None:
        times = orbit.abeam(points)
        self.points, self.sensor = points, orbit.at(times)
        self.range = np.linalg.norm(points - self.sensor, axis=1)
        self.direction = (points - self.sensor) / self.range[:, None]
        across = unit(np.cross(self.direction, orbit.at(times, 1)))
        self.looks_right = dot(across, points) > 0
        # Across the line of sight and the flight direction, away from the Earth.
        self._elevation = across * np.sign(dot(across, points))[:, None]

    @property
    def look_angle(self) -> np.ndarray:
        """Radians from the Earth's centre."""
        return np.arccos(-dot(self.direction, unit(self.sensor)))

    def _sensors(self, orbits: Sequence[Orbit]) -> np.ndarray:
        sensors = []
        for orbit in orbits:
            with blaming(orbit.date):
                sensors.append(orbit.at(orbit.abeam(self.points)))
                offsets = np.linalg.norm(sensors[-1] - self.sensor, axis=-1)
                if (offsets > MAX_BASELINE).any():
                    raise SartomoError(
                        f"The orbit of {orbit.source} is {np.nanmax(offsets) / 1000:.0f} km from "
                        "the reference's, so it belongs to another track."
                    )
        return np.stack(sensors)

    def baselines(self, orbits: Sequence[Orbit]) -> np.ndarray:
        return dot(self._sensors(orbits) - self.sensor, self._elevation)

    def range_differences(self, orbits: Sequence[Orbit]) -> np.ndarray:
        return np.linalg.norm(self._sensors(orbits) - self.points, axis=-1) - self.range

    def view(self, baselines: np.ndarray) -> View:
        latitude, longitude, _ = to_geodetic(self.points)
        up = _vertical(latitude, longitude)
        east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], axis=-1)
        # The way a pixel's point moves as it rises; the line of sight is up to half a degree off.
        azimuth = np.arctan2(dot(self._elevation, east), dot(self._elevation, np.cross(up, east)))
        incidence = np.arccos(-dot(self.direction, up))
        return View(baselines, self.range, np.degrees(incidence), np.degrees(azimuth))


@dataclass(frozen=True)
class Track:
    """The reference image's orbit, and the time and slant range of its rows and columns."""

    orbit: Orbit
    first_time: float
    line_time: float
    near_range: float
    range_spacing: float
    looks_right: bool

    def points(self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> np.ndarray:
        times = self.first_time + rows * self.line_time
        self.orbit.check_covers(times)
        sensor, forward = self.orbit.at(times), unit(self.orbit.at(times, 1))
        right = unit(np.cross(forward, sensor))
        down, side = np.cross(forward, right), right if self.looks_right else -right
        ranges = self.near_range + cols * self.range_spacing
        # Start on a flat Earth, then swing the line of sight until it ends at the right height.
        angle = np.arccos((to_geodetic(sensor)[2] - heights) / ranges)
        for _ in range(6):
            cosine, sine = np.cos(angle)[:, None], np.sin(angle)[:, None]
            points = sensor + ranges[:, None] * (cosine * down + sine * side)
            latitude, longitude, reached = to_geodetic(points)
            rise = ranges * dot(cosine * side - sine * down, _vertical(latitude, longitude))
            angle = angle + (heights - reached) / rise
        if not (np.abs(heights - reached) < 1e-3).all():
            raise SartomoError(
                f"The slant ranges of {self.orbit.source} do not reach the ground from its orbit. "
                "Export it again."
            )
        return points

    def sight(self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> Sight:
        return Sight(self.orbit, self.points(rows, cols, heights))

    def locate(self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Latitudes and longitudes in degrees, without a jump at the antimeridian."""
        latitude, longitude = np.degrees(to_geodetic(self.points(rows, cols, heights))[:2])
        return np.stack([latitude, longitude[0] + wrapped(longitude - longitude[0])])


class Formation:
    """The reference's track and each image's orbit: all that baselines and flattening need."""

    def __init__(self, track: Track, images: Sequence[StateVectors], rows: int) -> None:
        middle = track.orbit.at(np.array([track.first_time + rows / 2 * track.line_time]))
        self._track, self._orbits = track, [vectors.passing(middle) for vectors in images]

    def view(self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> View:
        sight = self._track.sight(rows, cols, heights)
        return sight.view(sight.baselines(self._orbits))

    def range_differences(
        self, rows: np.ndarray, cols: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        return self._track.sight(rows, cols, heights).range_differences(self._orbits)
