"""The top surface of a cloud, as a raster."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .cloud import AT_ONCE, Cloud

# Points of one surface differ by up to this many times their scatter, or this many metres.
SAME_SURFACE, LEAST_TOLERANCE = 2.5, 1.0
NEIGHBOURS = 2


def tolerance(cloud: Cloud) -> float:
    """How far apart in height two points of one surface may be (m)."""
    return max(SAME_SURFACE * float(np.median(cloud.scatter())), LEAST_TOLERANCE)


def is_supported(cloud: Cloud, apart: float, progress: Callable[[float], None]) -> np.ndarray:
    """True on the ground, and above it for points with neighbours at about their own height.

    `apart` is the points' spacing. How near neighbours must be follows from the cloud.
    """
    from scipy.spatial import cKDTree

    above, limit = cloud.above_ground(), tolerance(cloud)
    supported, raised = np.abs(above) <= limit, np.flatnonzero(above > limit)
    if len(raised) > NEIGHBOURS:
        stretched = np.column_stack([cloud.places[raised], cloud.z[raised] * (2 * apart / limit)])
        tree = cKDTree(stretched, 32, compact_nodes=False, balanced_tree=False)
        usual = tree.query(stretched[:: len(raised) // 20_000 + 1], [NEIGHBOURS + 1])[0]
        reach = np.clip(1.2 * np.percentile(usual, 90), apart, 4 * apart)
        for start in range(0, len(raised), AT_ONCE):
            progress(start / len(raised))
            part = slice(start, start + AT_ONCE)
            found = tree.query(stretched[part], [NEIGHBOURS + 1], distance_upper_bound=reach)[0]
            supported[raised[part]] = np.isfinite(found[:, 0])
    return supported


def tops(cells: np.ndarray, z: np.ndarray, size: int, limit: float) -> np.ndarray:
    """For each of `size` cells, the mean of its points within `limit` of the highest, or NaN.

    The highest alone would rise with the noise.
    """
    highest = np.full(size, -np.inf)
    np.maximum.at(highest, cells, z)
    on_top = z >= highest[cells] - limit
    counts = np.bincount(cells[on_top], minlength=size)
    return np.bincount(cells[on_top], z[on_top], size) / np.where(counts, counts, np.nan)


def filled(values: np.ndarray, width: float) -> np.ndarray:
    """An image whose gaps up to `width` cells across take the nearest value.

    NaN stays wherever a disc of that diameter fits, so the data does not spread at its edges.
    """
    from scipy.ndimage import distance_transform_edt

    is_empty = np.isnan(values)
    if is_empty.all() or not is_empty.any():
        return values
    distance, nearest = distance_transform_edt(is_empty, return_indices=True)
    values, radius = values[tuple(nearest)], width / 2 + 0.5
    if (distance > radius).any():
        values[is_empty & (distance_transform_edt(distance <= radius) <= radius)] = np.nan
    return values
