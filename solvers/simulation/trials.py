"""Random looks with known scatterers, for thresholds, predictions and benchmarks."""

from __future__ import annotations

import numpy as np

from ..numerics.phasors import phasors


def noisy_images(
    rates: np.ndarray, parameters: np.ndarray, snr_db: float | np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(images, looks) of scatterers with amplitude 1 and a random phase, in circular noise.

    `rates` is (images, parameters), and `parameters` is (scatterers, parameters, looks).
    """
    count, _, looks = parameters.shape
    phases = rates @ parameters + rng.uniform(0, 2 * np.pi, (count, 1, looks))
    noise = rng.standard_normal((len(rates), 2 * looks), dtype=np.float32).view(np.complex64)
    noise *= np.sqrt(0.5 * 10 ** (-np.asarray(snr_db) / 10)).astype(np.float32)
    return phasors(phases).sum(axis=0) + noise


def spaced_heights(
    count: int, separation: float, reach: float, looks: int, rng: np.random.Generator
) -> np.ndarray:
    """Parameters (count, 1, looks) of evenly spaced scatterers, anywhere within ± `reach`."""
    offsets = (np.arange(count) - (count - 1) / 2) * separation
    room = max(reach - np.abs(offsets).max(initial=0), 0)
    return offsets[:, None, None] + rng.uniform(-room, room, looks)


def doubles_found(heights: np.ndarray, truth: np.ndarray, rayleigh: float) -> np.ndarray:
    """Whether both `heights` (2, looks) are within min(Rayleigh/4, separation/2) of their truth."""
    tolerance = np.minimum(rayleigh / 4, np.ptp(truth, axis=0) / 2)
    return (np.abs(np.sort(heights, axis=0) - np.sort(truth, axis=0)) <= tolerance).all(axis=0)
