"""Which truth belongs to which estimate. Only positions decide that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.validation.truth_matching import match_nearest, sites_of
from ...stack.geocoding.height_raster import HeightRaster
from ..base.frames import is_known, is_on_earth, metric_crs, transformed
from ..base.job import Job, crs_of
from .points import Points


@dataclass(frozen=True)
class Sites:
    """A site number for each estimate and each true height. Equal numbers are compared."""

    # For the log and the report.
    method: str
    of_estimates: np.ndarray
    of_truths: np.ndarray
    truths: np.ndarray
    # How many scatterers share each true one's look, if the truth says so.
    true_orders: np.ndarray | None = None
    # From each estimate to its truth.
    distances: np.ndarray | None = None
    # The errors of an interpolated truth.
    leave_one_out: np.ndarray | None = None


def by_look(estimates: Points, truth: Points) -> Sites:
    orders = truth.columns.get("scatterers")
    return Sites("by row and column", estimates.looks, truth.looks, truth["height"], orders)


def by_distance(job: Job, estimates: Points, truth: Points) -> Sites:
    for points in (estimates, truth):
        if "x" not in points:
            raise SartomoError(
                f"{points.label} has rows and columns only, and the other layer has none. "
                "Give both 'row' and 'col', or both coordinates."
            )
    # A layer without a CRS is taken to be in that of the other.
    shared = estimates.crs if is_known(estimates.crs) else truth.crs
    frame = metric_crs(job, estimates.label, estimates["x"], estimates["y"], shared)
    placed = []
    for points in (estimates, truth):
        crs = points.crs if is_known(points.crs) else shared
        x, y = transformed(job, points.label, points["x"], points["y"], crs, frame)
        placed.append(sites_of(x, y))
    (ours, our_sites), (theirs, their_sites) = placed
    reach, unit = job.number("MAX_DISTANCE"), "m" if is_on_earth(frame) else "map units"
    partner = match_nearest(ours, theirs, reach, job.monitor.check)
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
        truth.columns.get("scatterers"),
        np.hypot(*(ours - theirs[partner]).T)[our_sites],
    )


def on_raster(job: Job, estimates: Points) -> Sites:
    raster = HeightRaster(job.raster_path("TRUTH"))
    label = job.label("TRUTH")
    if raster.is_radar and "row" in estimates:
        estimates = estimates.in_radar_geometry()
    x, y = estimates["x"], estimates["y"]
    if raster.grid.has_crs or raster.is_radar:
        x, y = transformed(job, estimates.label, x, y, estimates.crs, crs_of(raster.grid))
    positions, sites = sites_of(x, y)
    heights = raster.heights(positions[:, 0], positions[:, 1], job.monitor)
    known = np.flatnonzero(np.isfinite(heights))
    if not len(known):
        raise no_overlap(estimates, f"the cells with data in {label}")
    return Sites("to the raster cell under each estimate", sites, known, heights[known])


def no_overlap(estimates: Points, truth: str) -> SartomoError:
    return SartomoError(
        f"No matches: {estimates.label} and {truth} do not overlap. "
        "Check that both show the same place, and that each has the right CRS."
    )
