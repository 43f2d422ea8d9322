"""What a stack and a graph can do, predicted before any pixel is inverted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..estimators.base import Check
from ..geometry.bounds import height_bound
from ..geometry.resolution import response
from ..simulation.trials import doubles_found, noisy_images, spaced_heights
from .inverter import Inversion

SEPARATIONS = (0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0)  # × Rayleigh
# In units of `Search.effort`, for one curve.
BUDGET = 4e5


class Geometry(NamedTuple):
    """Lengths are in metres."""

    # The bound on one scatterer's standard deviation at 10 dB.
    precision: float
    # The tallest lobe beside the main one within the height range, from 0 to 1.
    side_lobe: float
    offsets: np.ndarray
    response: np.ndarray


def geometry(inversion: Inversion) -> Geometry:
    offsets = np.linspace(0, 2 * inversion.search.limits[0], 1500)
    level = response(inversion.seen_kz, offsets, inversion.model.has_gauge)
    rising = np.flatnonzero(np.diff(level) > 0)
    return Geometry(
        height_bound(inversion.search.acquisitions, 10, graph=inversion.observer.graph),
        max(float(level[rising[0] :].max()), 0) if len(rising) else 0.0,
        offsets,
        level,
    )


def detection_rate(
    inversion: Inversion,
    separation: float,
    snr_db: float,
    trials: int,
    rng: np.random.Generator,
    check: Check = lambda: None,
) -> float:
    """The share of pairs of equal scatterers, `separation` metres apart, that are both found."""
    search = inversion.search
    truth = search.centre + spaced_heights(2, separation, 0.75 * search.limits[0], trials, rng)
    values = noisy_images(search.acquisitions.kz[:, None], truth, snr_db, rng)
    table = inversion(inversion.observer.as_bands(values), check=check).scatterers
    doubles = table["scatterers"] == 2
    heights, looks = table["height"][doubles].reshape(-1, 2).T, table["look"][doubles][::2]
    return float(doubles_found(heights, truth[:, 0, looks], inversion.rayleigh).sum() / trials)


def detection_curve(inversion: Inversion, snr_db: float, check: Check) -> dict[float, float]:
    """The detection rate at each separation (m) that fits in the height range."""
    rng, search = np.random.default_rng(0), inversion.search
    trials = int(np.clip(BUDGET / search.effort / len(SEPARATIONS), 100, 1000))
    gaps = [share * inversion.rayleigh for share in SEPARATIONS]
    return {
        gap: detection_rate(inversion, gap, snr_db, trials, rng, check)
        for gap in gaps
        if gap < 1.5 * search.limits[0]
    }
