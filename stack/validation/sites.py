"""Which truth belongs to which estimate. Only positions decide that."""

from __future__ import annotations

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table
from ...solvers.validation.comparison import Sites
from ...solvers.validation.truth_matching import look_keys, match_nearest, sites_of
from ..geocoding.height_raster import HeightRaster
from ..monitor import Monitor
from ..storage.earth import metric_crs
from .frames import Operations, is_on_earth, transformed
from .points import Points


def by_look(estimates: Table, truth: Table) -> Sites:
    ours, theirs = (look_keys(each["row"], each["col"]) for each in (estimates, truth))
    return Sites("by row and column", ours, theirs, truth["height"], truth.get("scatterers"))


def by_distance(
    estimates: Points, truth: Points, reach: float, preferred: Operations | None, monitor: Monitor
) -> Sites:
    # A layer without a CRS is taken to be in that of the other.
    frame = shared = estimates.crs or truth.crs
    if is_on_earth(shared):
        frame = metric_crs(estimates["x"], estimates["y"], shared, estimates.label)
    placed = []
    for points in (estimates, truth):
        crs = points.crs or shared
        x, y = transformed(points.label, points["x"], points["y"], crs, frame, preferred)
        placed.append(sites_of(x, y))
    (ours, our_sites), (theirs, their_sites) = placed
    unit = "m" if is_on_earth(frame) else "map units"
    partner = match_nearest(ours, theirs, reach, monitor.check)
    if (partner < 0).all():
        gaps = np.maximum(ours.min(0) - theirs.max(0), theirs.min(0) - ours.max(0))
        if gaps.max() > max(100 * reach, 100):
            raise no_overlap(estimates, truth.label)
        raise SartomoError(
            f"No matches: no point of {truth.label} lies within {reach:g} {unit} of an estimate. "
            "Raise MAX_DISTANCE, and check that the layers overlap."
        )
    return Sites(
        f"to the nearest point within {reach:g} {unit}, one to one",
        np.where(partner < 0, len(theirs) + np.arange(len(ours)), partner)[our_sites],
        their_sites,
        truth["height"],
        truth.get("scatterers"),
        np.hypot(*(ours - theirs[partner]).T)[our_sites],
    )


def on_raster(
    estimates: Points, path: str, preferred: Operations | None, monitor: Monitor
) -> Sites:
    raster = HeightRaster(path)
    if raster.is_radar and "row" in estimates:
        estimates = estimates.in_radar_geometry()
    x, y = estimates["x"], estimates["y"]
    if raster.grid.has_crs or raster.is_radar:
        x, y = transformed(estimates.label, x, y, estimates.crs, raster.grid.crs, preferred)
    positions, sites = sites_of(x, y)
    heights = raster.heights(positions[:, 0], positions[:, 1], monitor)
    known = np.flatnonzero(np.isfinite(heights))
    if not len(known):
        raise no_overlap(estimates, f"the cells with data in {path}")
    return Sites("to the raster cell under each estimate", sites, known, heights[known])


def no_overlap(estimates: Points, truth: str) -> SartomoError:
    return SartomoError(
        f"No matches: {estimates.label} and {truth} do not overlap. "
        "Check that both show the same place, and that each has the right CRS."
    )
