"""The part of the atmosphere that follows the baselines, and so passes for height.

It is not seen, but is as strong and as smooth as the part along any other shape in time.
"""

from __future__ import annotations

import numpy as np

from ..numerics.smoothing import Plate
from .network import Network
from .phase_model import PhaseModel

PAIRS, DISTANCES = 10_000, 10
# A plate this stiff follows waves that are some thirty points long, or longer.
LONG_WAVES = 1500.0
# From this share of doubles, their lower scatterers outline the streets.
DOWNTOWN = 0.5
# Ripples that are mostly the ground's own are left alone.
LEAST_SHARE = 0.4


def likely_errors(model: PhaseModel, screens: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """(points, n): each column is a false height (m) as likely as the one that the points have.

    `screens` is (points, bands), and `shapes` (acquisitions, shapes) their part that is motion.
    """
    taken = model.in_bands(np.column_stack([model.image_rates, shapes]))
    if model.whitening.shape[1] <= taken.shape[1]:
        return np.zeros((len(screens), 1), dtype=np.float32)
    others = np.linalg.qr(model.whitening.T @ taken, mode="complete")[0][:, taken.shape[1] :]
    gain = np.linalg.norm(model.regress_in_atmosphere(model.kz, model.exposure)[:, 0])
    return (screens @ (gain * model.whitening @ others)).astype(np.float32)


def smooth_error(network: Network, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distances (pixels), and the deviation (m) of the `likely_errors`' difference over each."""
    pixels = np.column_stack([network.points.row, network.points.col])
    anywhere = np.random.default_rng(0).integers(len(pixels), size=(PAIRS, 2))
    first, second = np.concatenate([network.arcs[:: len(network.arcs) // PAIRS + 1], anywhere]).T
    distance = np.linalg.norm(pixels[first] - pixels[second], axis=1)
    energy = np.square(errors[first] - errors[second]).mean(axis=1)
    edges = np.geomspace(max(np.percentile(distance, 10), 1), distance.max() + 2, DISTANCES)
    bins = np.searchsorted(edges, distance)
    counts = np.bincount(bins)
    filled = counts >= min(20, counts.max())
    distances, variance = (
        np.bincount(bins, v)[filled] / counts[filled] for v in (distance, energy)
    )
    return np.r_[0, distances], np.r_[0, np.sqrt(np.maximum.accumulate(variance))]


def street_ripples(
    network: Network, plate: Plate, stiffness: float, heights: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The short waves of false height (m) at the plate's nodes, where most points are doubles.

    Their lower scatterers lie on the ground, whose short waves are true ones plus false ones. The
    least mean square error comes from taking the share of their variance that the `likely_errors`
    account for (Wiener's filter): all on flat ground, and none on hills under a calm sky.
    """
    points = network.points
    streets = points.is_double & network.main
    if streets.mean() < DOWNTOWN or stiffness >= LONG_WAVES:
        return np.zeros(plate.at_points.shape[1])
    values = np.column_stack([heights + np.minimum(points.gap, 0), errors])
    weights = streets.astype(float)
    # Some lie on roofs.
    for trial in (LONG_WAVES, max(stiffness, 3)):
        misfit = np.abs(values[:, :1] - plate.at_points @ plate.fit(values[:, :1], weights, trial))
        weights = streets / (1 + (misfit[:, 0] / (3 * np.median(misfit[streets]) + 1e-6)) ** 4)
    ripples = plate.fit(values, weights, max(stiffness, 1)) - plate.fit(values, weights, LONG_WAVES)
    seen = weights @ np.square(plate.at_points @ ripples)
    share = min(seen[1:].mean() / (seen[0] + 1e-12), 1)
    return ripples[:, 0] * (share if share > LEAST_SHARE else 0)
