"""Level 2: true heights for every look of a facade, from some known points on it."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsGeometry

from ...solvers.errors import SartomoError
from ...solvers.validation.facade import FacadeProfile, distance_to, inside
from ...solvers.validation.truth_matching import sites_of
from ..base.frames import is_on_earth, transformed
from ..base.job import Job
from .points import Points
from .sites import Sites


def on_facade(job: Job, estimates: Points, truth: Points, is_geocoded: bool) -> Sites:
    if is_geocoded:
        if is_on_earth(job.source("FACADE").sourceCrs()) or "row" not in estimates:
            raise SartomoError(
                f"{estimates.label} is geocoded, and on a map an upright facade has all its "
                "heights in one place. Draw the facade on the amplitude layer, and use the "
                "scatterers from before geocoding."
            )
        estimates = estimates.in_radar_geometry()
    frame = estimates.crs
    if "x" not in truth and "row" in estimates:
        truth = _placed_like(estimates, truth)
    elif "row" in truth and (
        "x" not in truth or (is_on_earth(truth.crs) and not is_on_earth(frame))
    ):
        truth = truth.in_radar_geometry()
    lines = _shapes(job, "FACADE", frame)
    if len(lines) != 1:
        raise SartomoError(
            f"{job.label('FACADE')} has {len(lines)} lines. Give or select one facade's line."
        )
    footprint = _shapes(job, "FOOTPRINT", frame) if job.is_set("FOOTPRINT") else None

    def locate(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances, beside = distance_to(lines[0][0], x, y, job.monitor.check)
        if footprint is None:
            return distances, beside
        within = np.zeros(len(x), dtype=bool)
        for rings in footprint:
            job.monitor.check()
            within |= inside(rings, x, y)
        return distances, within

    known, used = locate(*transformed(job, truth.label, truth["x"], truth["y"], truth.crs, frame))
    profile = FacadeProfile(known[used], truth["height"][used])
    positions, sites = sites_of(estimates["x"], estimates["y"])
    distances, covered = locate(positions[:, 0], positions[:, 1])
    if footprint is None:
        covered &= (distances >= known[used].min()) & (distances <= known[used].max())
    if not covered.any():
        raise SartomoError(
            f"No matches: no point of {estimates.label} lies on the facade. "
            "Draw its line and footprint on the amplitude layer."
        )
    return Sites(
        f"to the facade's height, interpolated from {used.sum():,} true points (Level 2)",
        sites,
        np.flatnonzero(covered),
        profile(distances[covered]),
        leave_one_out=profile.leave_one_out(),
    )


def _placed_like(estimates: Points, truth: Points) -> Points:
    """Rows and columns on the amplitude layer, whose geotransform the estimates betray."""
    step = len(estimates) // 1000 + 1
    ours, theirs = (
        np.column_stack([each["row"], each["col"], np.ones(len(each))])
        for each in (estimates, truth)
    )
    places = np.column_stack([estimates["x"], estimates["y"]])
    chosen = np.r_[0 : len(ours) : step, ours[:, :2].argmin(axis=0), ours[:, :2].argmax(axis=0)]
    transform, _, rank, _ = np.linalg.lstsq(ours[chosen], places[chosen], rcond=None)
    if rank < 3:
        return truth.in_radar_geometry()
    x, y = (theirs @ transform).T
    return Points(truth.label, estimates.crs, {**truth.columns, "x": x, "y": y})


def _shapes(job: Job, name: str, frame: Any) -> list[list[np.ndarray]]:
    """Each line or polygon as its rings of vertices, in the CRS `frame`."""
    source = job.source(name)
    # New layers get a CRS on Earth by default, also where they are drawn over a radar image.
    crs = source.sourceCrs() if is_on_earth(frame) else frame
    shapes = []
    for feature in source.getFeatures():
        for part in feature.geometry().constParts():
            straight = QgsGeometry(part.segmentize())
            rings = straight.asPolygon() if part.dimension() == 2 else [straight.asPolyline()]
            corners = [np.array([(point.x(), point.y()) for point in ring]) for ring in rings]
            moved = [
                np.column_stack(
                    transformed(job, job.label(name), ring[:, 0], ring[:, 1], crs, frame)
                )
                for ring in corners
                if len(ring)
            ]
            shapes += [moved] if moved else []
    return shapes
