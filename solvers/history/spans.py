"""The dates on which a scatterer exists, from its amplitudes."""

from __future__ import annotations

import numpy as np

from ..numerics.phasors import unit

# The fewest dates with a scatterer, and the fewest in a row without: one dark date may be snow.
# In a shared look, a few dates may be dark because the other scatterer was taken out badly.
LEAST_PRESENT, LEAST_ABSENT, LEAST_ABSENT_SHARED = 5, 2, 5
# Without the scatterer, the amplitude is below this share of its own.
DARK = 0.6
# And the part of it that follows the scatterer's phases is below this share.
GONE = 0.3
# How often steady amplitudes may differ as much by chance, at one given date.
CHANCE = 2e-5
# The most that noise gives for the power of its sum, over the sum of its powers; 1 is usual.
NOISE_RATIO = 4


def lifetimes(
    echo: np.ndarray, has_data: np.ndarray, phase: np.ndarray | None = None
) -> np.ndarray:
    """(dates, looks): true from each scatterer's first date to its last.

    `echo` is (dates, looks) in the order of time: the scatterer alone, with its model's phases
    removed. Its span is the run of dates that is brightest against the rest. That counts only if
    the rest is dark beyond chance, and does not go on with the same phase. In a shared look, give
    the `phase` (phasors) to expect: only what follows that is the scatterer's own.
    """
    from scipy.special import stdtrit

    amplitude = np.abs(echo) if phase is None else (echo * phase.conj()).real
    least = LEAST_ABSENT if phase is None else LEAST_ABSENT_SHARED
    whole = np.ones(echo.shape, dtype=bool)
    if len(echo) < LEAST_PRESENT + least:
        return whole
    bright = np.partition(amplitude, -LEAST_PRESENT, axis=0)[-LEAST_PRESENT]
    looks = np.flatnonzero(np.sum(has_data & (amplitude < DARK * bright), axis=0) >= least)
    echo, amplitude, has_data = echo[:, looks], amplitude[:, looks], has_data[:, looks]
    threshold = DARK * bright[looks]
    for _ in range(2):
        span = _best_run((amplitude - threshold) * has_data, has_data, least)
        inside, outside = span & has_data, ~span & has_data
        high, low = masked_mean(amplitude, inside), masked_mean(amplitude, outside)
        threshold = (high + low) / 2
    present, absent = inside.sum(axis=0), outside.sum(axis=0)
    spare = np.maximum(present + absent - 2, 1)
    variance = ((amplitude - np.where(span, high, low)) ** 2 * has_data).sum(axis=0) / spare
    error = np.sqrt(variance * (1 / np.maximum(present, 1) + 1 / np.maximum(absent, 1)))
    limits = stdtrit(np.arange(1, len(echo)), 1 - CHANCE)
    # Noise alone leaves a coherent mean of its amplitude over √dates.
    lasting = np.abs(masked_mean(echo, outside)) - masked_mean(np.abs(echo), outside) / np.sqrt(
        np.maximum(absent, 1)
    )
    is_partial = (present >= LEAST_PRESENT) & (low < DARK * high) & (lasting < GONE * high)
    whole[:, looks] = span | ~is_partial | (high - low < limits[spare - 1] * error)
    return whole


def look_lifetimes(values: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """The same for all scatterers of each look together: outside it there is only noise.

    `values` is (dates, looks), and `signals` (scatterers, dates, looks) their fit to all dates.
    """
    size, has_data = np.abs(values), values != 0
    # The peaks of a beat would count as noise.
    span = lifetimes(np.minimum(size, masked_mean(size, has_data)), has_data, np.ones(1))
    looks = np.flatnonzero(~span.all(axis=0))
    size, outside = size[:, looks], (~span & has_data)[:, looks]
    values, signals = values[:, looks] * outside, signals[..., looks] * outside
    power = (size**2 * outside).sum(axis=0)
    is_gone = masked_mean(size, outside) < GONE * masked_mean(size, has_data[:, looks] & ~outside)
    # Neither a true beat, nor one scatterer that stays.
    is_gone &= power < (np.abs(values - signals.sum(axis=0)) ** 2).sum(axis=0)
    lasting = np.abs((values * unit(signals).conj()).sum(axis=1)).max(axis=0)
    is_gone &= lasting**2 < np.minimum(NOISE_RATIO, outside.sum(axis=0) / 2) * power
    span[:, looks[~is_gone]] = True
    return span


def masked_mean(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Over the dates in `mask`; 0 if there are none."""
    return (values * mask).sum(axis=0) / np.maximum(mask.sum(axis=0), 1).astype(np.float32)


def _best_run(scores: np.ndarray, has_data: np.ndarray, least: int) -> np.ndarray:
    """The run of dates with the largest sum, widened to an end with under `least` dates."""
    sums = np.cumsum(np.concatenate([np.zeros_like(scores[:1]), scores]), axis=0)
    end = (sums - np.minimum.accumulate(sums, axis=0)).argmax(axis=0)
    dates = np.arange(len(sums))[:, None]
    start = np.where(dates <= end, sums, np.inf).argmin(axis=0)
    sides = dates[:-1] < start, dates[:-1] >= end
    before, after = (side & ((side & has_data).sum(axis=0) >= least) for side in sides)
    return ~before & ~after
