"""Level 2: true heights for every look of a facade, from some known points on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.validation.comparison import Sites
from ...solvers.validation.facade import FacadeProfile, distance_to, inside
from ...solvers.validation.truth_matching import sites_of
from ..monitor import Monitor
from ..storage.grid import RADAR_CRS
from .frames import Operations, is_on_earth, transformed
from .points import Points


class Shapes(NamedTuple):
    """The lines or polygons of a layer, each as its rings of (vertices, 2)."""

    label: str
    crs: str
    parts: list[list[np.ndarray]]

    def placed(self, frame: str, preferred: Operations | None) -> list[list[np.ndarray]]:
        # New layers get a CRS on Earth by default, also where they are drawn over a radar image.
        crs = self.crs if is_on_earth(frame) else frame
        return [
            [
                np.column_stack(transformed(self.label, r[:, 0], r[:, 1], crs, frame, preferred))
                for r in rings
            ]
            for rings in self.parts
        ]


def on_facade(
    estimates: Points,
    is_geocoded: bool,
    truth: Points,
    facade: Shapes,
    outline: Shapes | None,
    preferred: Operations | None,
    monitor: Monitor,
) -> Sites:
    if is_geocoded:
        if is_on_earth(facade.crs) or "row" not in estimates:
            raise SartomoError(
                f"{estimates.label} is geocoded, and on a map an upright facade has all its "
                "heights in one place. Draw the facade on the amplitude layer, and use the "
                "scatterers from before geocoding."
            )
        estimates = estimates.in_radar_geometry()
    frame = estimates.crs
    if truth.crs == RADAR_CRS and "row" in truth and "row" in estimates:
        truth = _placed_like(estimates, truth)
    elif "row" in truth and is_on_earth(truth.crs) and not is_on_earth(frame):
        truth = truth.in_radar_geometry()
    lines = facade.placed(frame, preferred)
    if len(lines) != 1:
        raise SartomoError(
            f"{facade.label} has {len(lines)} lines. Give or select one facade's line."
        )
    footprint = outline.placed(frame, preferred) if outline else None

    def locate(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances, beside = distance_to(lines[0][0], x, y, monitor.check)
        if footprint is None:
            return distances, beside
        within = np.zeros(len(x), dtype=bool)
        for rings in footprint:
            monitor.check()
            within |= inside(rings, x, y)
        return distances, within

    known, used = locate(
        *transformed(truth.label, truth["x"], truth["y"], truth.crs, frame, preferred)
    )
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
    step = len(estimates["row"]) // 1000 + 1
    ours, theirs = (
        np.column_stack([each["row"], each["col"], np.ones(len(each["row"]))])
        for each in (estimates, truth)
    )
    places = np.column_stack([estimates["x"], estimates["y"]])
    chosen = np.r_[0 : len(ours) : step, ours[:, :2].argmin(axis=0), ours[:, :2].argmax(axis=0)]
    transform, _, rank, _ = np.linalg.lstsq(ours[chosen], places[chosen], rcond=None)
    if rank < 3:
        return truth.in_radar_geometry()
    x, y = (theirs @ transform).T
    return Points(truth.label, estimates.crs, {**truth, "x": x, "y": y})
