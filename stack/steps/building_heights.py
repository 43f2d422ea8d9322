"""A height for each footprint."""

from __future__ import annotations

import numpy as np

from ...solvers.terrain.buildings import building_heights
from ...solvers.terrain.cloud import Cloud
from ...solvers.terrain.outlines import Outlines
from ..monitor import Monitor

# In the order of `Heights`.
ADDED: dict[str, type] = {"bld_height": float, "bld_stdev": float, "ground": float, "points": int}


def measure_buildings(
    cloud: Cloud, outlines: Outlines, count: int, monitor: Monitor
) -> dict[str, np.ndarray]:
    """The columns `ADDED` of `count` footprints, whose outlines are in the cloud's CRS."""
    heights, shift = building_heights(cloud, outlines, count, monitor.progress)
    known = np.isfinite(heights.height)
    if shift:
        monitor.info(
            f"The points fit the footprints best when moved {shift.real:+.1f} m east and "
            f"{shift.imag:+.1f} m north, and were used so."
        )
    if known.any():
        monitor.info(
            f"{known.sum():,} of {count:,} footprints have a height, with a typical error bar of "
            f"{np.median(heights.stdev[known]):.1f} m."
        )
    else:
        monitor.warn(
            "No footprint has enough points that stand clear of the ground. Check that the layers "
            "overlap; if they do, the points are too sparse or too noisy for these buildings."
        )
    return dict(zip(ADDED, heights))
