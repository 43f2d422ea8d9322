"""From chunks of points in any CRS to a cloud in metres, with its ground."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.terrain.cloud import Cloud
from ...solvers.terrain.ground import LEAST_POINTS, bare_ground
from ...solvers.terrain.lattice import is_in_bulk
from ..monitor import Monitor
from ..points.chunks import X, Y, Z
from ..storage.earth import metric_crs
from ..storage.projection import Projection

# The field that gives a point's precision, if a layer has it.
STDEV = "h_stdev"


class MapCloud(NamedTuple):
    cloud: Cloud
    # The layer's own if that is in true metres, or else the UTM zone.
    crs: str


def read_cloud(
    chunks: Iterable[Mapping[str, np.ndarray]], crs: str, label: str, count: int, monitor: Monitor
) -> MapCloud:
    """Chunks have X, Y and Z (m), and `STDEV` if it is known. `count` is only for the progress."""
    places, heights, stdevs, metric, done = [], [], [], "", 0
    monitor.stage(0, 0.7)
    for chunk in chunks:
        known = np.isfinite(chunk[X] + chunk[Y] + chunk[Z])
        done += len(known)
        monitor.progress(done / max(count, done, 1))
        if known.any():
            x, y = chunk[X][known], chunk[Y][known]
            if not metric:
                metric = metric_crs(x, y, crs, label)
                to_metres = Projection(crs, metric)
            places.append(np.column_stack(to_metres(x, y)))
            heights.append(chunk[Z][known].astype(np.float32))
            stdevs.append(chunk.get(STDEV, np.zeros(len(known)))[known].astype(np.float32))
    kept = sum(map(len, heights))
    if kept < LEAST_POINTS:
        raise SartomoError(
            f"{label} has {kept} points with a Z, and the ground needs {LEAST_POINTS} or more. "
            "Choose geocoded scatterers, or other points in 3-D."
        )
    if kept < done:
        monitor.warn(f"{done - kept:,} of {done:,} points have no place or no Z, and are left out.")
    xy, z, stdev = map(np.concatenate, (places, heights, stdevs))
    del places
    if not z.any():
        raise SartomoError(f"Every Z in {label} is 0. Give the points heights with 'Set Z value'.")
    # A merged layer may have error bars for only some of its points.
    has_stdev = np.isfinite(stdev) & (stdev >= 0)
    stdev[~has_stdev] = np.median(stdev[has_stdev]) if has_stdev.any() else 0
    bulk = is_in_bulk(*xy.T)
    if not bulk.all():
        monitor.warn(f"{(~bulk).sum():,} points lie far from the rest, and are not used.")
        xy, z, stdev = xy[bulk], z[bulk], stdev[bulk]
    monitor.stage(0.7, 1)
    ground = bare_ground(xy[:, 0], xy[:, 1], z, stdev, monitor.progress)
    cloud = Cloud(xy, z, stdev, ground)
    monitor.info(
        f"Of {len(z):,} points, those on the ground scatter {np.median(cloud.scatter()):.1f} m "
        "about it."
    )
    return MapCloud(cloud, metric)
