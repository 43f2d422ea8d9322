"""What later steps learn from the network: where to search, and how far heights are warped."""

from __future__ import annotations

import numpy as np

from .network import Network
from .phase_model import PhaseModel
from .screens import Screens

TYPICAL_OF = 25
PAIRS, DISTANCES = 10_000, 10


def typical_values(position: np.ndarray, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(rows, cols, columns): the smoothed median of the points near `places` (rows, cols, 2)."""
    from scipy.ndimage import gaussian_filter
    from scipy.spatial import cKDTree

    near = cKDTree(position).query(places, np.arange(min(TYPICAL_OF, len(position))) + 1)[1]
    return gaussian_filter(np.median(values[near], axis=2), (0.7, 0.7, 0), mode="nearest")


def smooth_error(
    network: Network, model: PhaseModel, screens: Screens
) -> tuple[np.ndarray, np.ndarray]:
    """Distances (pixels), and the deviation (m) of the false height difference over each.

    The atmosphere that follows the baselines is not seen, but is as strong as that along any other
    shape in time. So its variance is the mean of those along the shapes that the screens hold.
    """
    if not model.whitening.size:
        return np.array([0.0, 1.0]), np.zeros(2)
    points, rng = network.points, np.random.default_rng(0)
    arcs = network.arcs[:: len(network.arcs) // PAIRS + 1]
    first, second = np.concatenate([arcs, rng.integers(len(points.row), size=(PAIRS, 2))]).T
    distance = np.hypot(
        points.row[first] - points.row[second], points.col[first] - points.col[second]
    )
    shapes = model.in_bands(np.column_stack([model.image_rates, screens.slow_shapes]))
    others = np.linalg.qr(model.whitening.T @ shapes, mode="complete")[0][:, shapes.shape[1] :]
    white = screens.at_points @ (model.whitening @ others).astype(np.float32)
    energy = np.square(white[first] - white[second]).sum(axis=1)
    gain = np.linalg.norm(model.regress_in_atmosphere(model.kz, model.exposure)[:, 0])
    edges = np.geomspace(max(np.percentile(distance, 10), 1), distance.max() + 2, DISTANCES)
    bins = np.searchsorted(edges, distance)
    counts = np.bincount(bins)
    filled = counts >= min(20, counts.max())
    variance = np.bincount(bins, energy)[filled] / counts[filled]
    variance /= max(white.shape[1], 1)
    distances = np.bincount(bins, distance)[filled] / counts[filled]
    return np.r_[0, distances], np.r_[0, gain * np.sqrt(np.maximum.accumulate(variance))]
