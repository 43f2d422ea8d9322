"""How bright and how steady each look is, once the bands are equally bright."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.rasters import streaming_windows
from ..storage.stack import Stack

# A few images may agree by luck, so the scene's usual fluctuation counts as this many more.
PRIOR_IMAGES = 4
SAMPLE_SIZE = 50_000


def least_bands(stack: Stack) -> int:
    """In how many bands a look must have data for its steadiness to be judged."""
    return stack.bands - max(stack.bands - 4, 0) // 4


class Statistics(NamedTuple):
    """Of each pixel. The mean is in units of the scene's mean, and 0 without data."""

    mean: np.ndarray
    # The amplitude's standard deviation over its mean; inf if too many bands lack data.
    dispersion: np.ndarray
    # The phase noise (rad) that the dispersion suggests for a single scatterer; inf likewise.
    phase_noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Brightness:
    stack: Stack
    # Each band's mean amplitude.
    levels: np.ndarray
    # The amplitude variance of the scene's quieter looks.
    usual_variance: float
    # Each band's correlation of log amplitudes with the mean of all.
    likeness: np.ndarray
    # The share of the bands' differences (dB) that bright looks have too. The rest is clutter.
    gain_share: float

    @classmethod
    def measure(cls, stack: Stack, monitor: Monitor) -> Brightness:
        """One pass over the stack."""
        sums, counts = np.zeros((2, 2, stack.bands))
        stride, samples = stack.grid.window.size // SAMPLE_SIZE | 1, []
        for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
            every = stack.amplitudes(stack.read(window)).reshape(stack.bands, -1)
            shared = every[:, every.all(axis=0)]
            for index, amplitudes in enumerate((every, shared)):
                sums[index] += amplitudes.sum(axis=1, dtype=float)
                counts[index] += np.count_nonzero(amplitudes, axis=1)
            samples.append(shared[:, ::stride].copy())
        if not counts[0].all():
            raise SartomoError(f"A band of {stack.path} has no data. Build it without that date.")
        # Dates that cover different parts of the scene are compared where they overlap.
        levels = (sums[1] / counts[1] if counts[1].all() else sums[0] / counts[0]).astype("f4")
        sample = np.concatenate(samples, axis=1) / levels[:, None]
        if not sample.size:
            return cls(stack, levels, 0.0, np.zeros(stack.bands), 1.0)
        variance = float(np.percentile(sample.var(axis=0), 25))
        return cls(stack, levels, variance, _likeness(sample), _gain_share(sample, levels))

    @property
    def of_scatterers(self) -> Brightness:
        """With the levels that scatterers have, around 1. Wet soil and noise do not change them."""
        levels = self.levels**self.gain_share
        return replace(self, levels=levels / levels.mean())

    def equalised(self, values: np.ndarray) -> np.ndarray:
        """(bands, rows, cols) with the same mean amplitude in each band."""
        power = 1 if self.stack.header.pairs is None else 2
        return values / self.levels[:, None, None] ** power

    def statistics(self, values: np.ndarray) -> Statistics:
        """Of (bands, rows, cols) as the stack's `read` gives them."""
        amplitudes = self.stack.amplitudes(values) / self.levels[:, None, None]
        count = np.maximum(np.count_nonzero(amplitudes, axis=0), 1).astype(np.float32)
        mean = amplitudes.sum(axis=0) / count
        np.subtract(amplitudes, mean, out=amplitudes, where=amplitudes > 0)
        variance = np.square(amplitudes, out=amplitudes).sum(axis=0) / count
        likely = (count * variance + PRIOR_IMAGES * self.usual_variance) / (
            count - 1 + PRIOR_IMAGES
        )
        # A pair's geometric mean fluctuates less than its images do, and less still if one of
        # them is in every pair.
        pairs = self.stack.header.pairs
        scale = 1.0 if pairs is None else 2**0.5 if pairs.hub is None else 2.0
        spreads = scale * np.sqrt([variance, likely]) / np.where(mean > 0, mean, 1)
        return Statistics(mean, *np.where(count >= least_bands(self.stack), spreads, np.inf))


def _gain_share(equalised: np.ndarray, levels: np.ndarray) -> float:
    """The slope of the brightest looks' log amplitudes on the bands' log levels."""
    mean, logs = equalised.mean(axis=0), np.log(levels) - np.log(levels).mean()
    bright = np.argsort(-mean)[: max(len(mean) // 100, 50)]
    left = np.median(np.log(equalised[:, bright] / mean[bright]), axis=1)
    return float(np.clip(1 + left @ logs / (logs @ logs + 1e-6), 0, 1))


def _likeness(amplitudes: np.ndarray) -> np.ndarray:
    logs = np.log(amplitudes[:, :: amplitudes.shape[1] // 10_000 + 1])
    logs -= logs.mean(axis=1, keepdims=True)
    # Phases alone have none, rather than that of their rounding.
    logs /= np.linalg.norm(logs, axis=1, keepdims=True) + 1
    return logs @ logs.mean(axis=0) / (np.linalg.norm(logs.mean(axis=0)) + 1e-9)
