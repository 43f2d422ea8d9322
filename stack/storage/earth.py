"""Short distances and directions on the WGS 84 ellipsoid. Angles are in degrees."""

from __future__ import annotations

import numpy as np

from ...solvers.errors import SartomoError
from .projection import DEGREES, Projection, system

SEMI_MAJOR_AXIS = 6378137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


def wrapped(degrees: np.ndarray) -> np.ndarray:
    """From −180 to 180."""
    return (degrees + 180) % 360 - 180


def is_position(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """False for NaN and for the values that processors fill gaps with, such as −999 and 0."""
    in_range = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return in_range & ((latitude != 0) | (longitude != 0))


def is_height(metres: np.ndarray) -> np.ndarray:
    """False for NaN and for the values that processors fill voids with, such as −9999."""
    return (metres >= -600) & (metres <= 9000)


def metres_per_degree(latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eastward and northward."""
    angle = np.radians(latitude)
    squash = 1 - ECCENTRICITY_SQUARED * np.sin(angle) ** 2
    across = np.radians(SEMI_MAJOR_AXIS) / np.sqrt(squash)
    return across * np.cos(angle), across * (1 - ECCENTRICITY_SQUARED) / squash


def to_degrees(x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude of points in a CRS."""
    return Projection(crs, DEGREES)(x, y)


def utm_zone(longitude: float, latitude: float) -> str:
    """The local UTM zone, or the polar stereographic CRS that takes over from it."""
    if not -80 <= latitude <= 84:
        return "EPSG:5041" if latitude > 0 else "EPSG:5042"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def metric_crs(x: np.ndarray, y: np.ndarray, crs: str, label: str) -> str:
    """`crs` if its units are true metres amid the points of `label`, or else their UTM zone."""
    # Not np.median, which may average the two sides of the antimeridian.
    x, y = (np.partition(values, len(values) // 2)[len(values) // 2] for values in (x, y))
    own = system(crs)
    try:
        step = 100.0 if own.IsProjected() else 1e-3
        longitude, latitude = Projection(crs, DEGREES)(
            x + step * np.eye(3)[1], y + step * np.eye(3)[2]
        )
    except SartomoError:
        longitude = latitude = np.full(3, np.nan)
    if not (np.abs(latitude) <= 90).all():
        raise SartomoError(
            f"The points of {label} do not lie on Earth in its CRS, {own.GetName()}. Correct the "
            "CRS, or if they are in radar geometry, run 'Geocode scatterers' first."
        )
    east, north = metres_per_degree(latitude[0])
    lengths = np.hypot(wrapped(longitude - longitude[0]) * east, (latitude - latitude[0]) * north)
    is_true = np.allclose(lengths[1:], step, rtol=0.01)
    return crs if is_true else utm_zone(longitude[0], latitude[0])
