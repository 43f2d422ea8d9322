"""What is wrong with a result, as far as its place on the terrain tells."""

from __future__ import annotations

import numpy as np

from ...solvers.inversion.scatterers import Table
from ...solvers.terrain.lattice import Lattice
from ...solvers.terrain.misfit import slope_on_dem
from ..monitor import UNUSABLE, Monitor
from .terrain import Seen, Terrain

# A point is under the terrain beyond this many error bars and metres. Many are this share.
DEEP, LEAST_DEPTH, MANY, LEAST_COUNT = 3.0, 2.0, 0.1, 20
# A DEM's buildings are narrower than this many cells of this size (m).
BUILDING_CELLS, CELL = 7, 20.0
DISTRICTS = 25


def report_mirror(seen: Seen, dem: np.ndarray, monitor: Monitor) -> None:
    """For heights above the ellipsoid. Those above a DEM have no terrain in them."""
    known = np.flatnonzero(np.isfinite(dem))[:: len(dem) // 100_000 + 1]
    if len(known) < LEAST_COUNT:
        return
    slope, error = slope_on_dem(*(column[known] for column in (*seen.pixel, seen.z, dem)))
    if -1.6 < slope < min(-0.5, -4 * error):
        monitor.find(
            f"The heights look like a mirror image: the terrain runs against the DEM, falling "
            f"{-slope:.1f} m for each metre that the DEM rises; nothing was flipped, so check the "
            "sign of the baselines and the order of the interferograms, and make the stack again.",
            UNUSABLE,
        )


def report_buried(
    points: Table,
    seen: Seen,
    dem: np.ndarray,
    terrain: Terrain,
    is_tied: bool,
    total: int,
    monitor: Monitor,
) -> None:
    """`points` are a sample of the `total`."""
    if not terrain.misfit:
        return
    depth = _bare(seen, dem) - seen.z + (terrain.misfit(*seen.pixel) if is_tied else 0)
    buried = depth > LEAST_DEPTH + DEEP * terrain.whole_error(seen, is_tied)
    if buried.sum() < max(MANY * len(buried), LEAST_COUNT):
        return
    district = Lattice.over(*seen.pixel, CELL, DISTRICTS).cells(*seen.pixel)
    shares = np.bincount(district, buried) / (np.bincount(district) + LEAST_COUNT)
    worst = buried & (shares > 0.5 * shares.max())[district]
    rows, cols = (np.percentile(points[name][worst], [2, 98]) for name in ("row", "col"))
    middle = np.flatnonzero(worst)[np.argsort(points["row"][worst])[worst.sum() // 2]]
    longitude, latitude = (values[middle] for values in seen.sight.places[:2])
    remedy = "" if is_tied else "the reference point's height (or tie to the terrain), "
    monitor.find(
        f"About {round(buried.mean() * total):,} points ({buried.mean():.0%}) lie under the "
        f"terrain, typically by {np.median(depth[buried]):.0f} m, mostly in rows {rows[0]:.0f} to "
        f"{rows[1]:.0f} and columns {cols[0]:.0f} to {cols[1]:.0f} (such as at latitude "
        f"{latitude:.4f}°, longitude {longitude:.4f}°); they were kept, so check {remedy}the DEM "
        "and the sign of the baselines."
    )


def _bare(seen: Seen, dem: np.ndarray) -> np.ndarray:
    """The DEM without buildings, under which any street would lie."""
    from scipy.ndimage import grey_opening

    lattice = Lattice.over(*seen.pixel, CELL, 10**6)
    home, lows = lattice.cells(*seen.pixel), np.full(lattice.size, np.inf)
    np.fmin.at(lows, home, dem)
    return np.minimum(grey_opening(lows.reshape(lattice.shape), BUILDING_CELLS).ravel()[home], dem)
