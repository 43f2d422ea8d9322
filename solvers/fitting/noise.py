"""The noise of a real scatterer: uneven between dates, and correlated in time.

Turned back by the scatterer's own phases, a residual's real part is an error of amplitude and its
imaginary part an error of phase. In the images, each part has the covariance

    σ²·(diag(variances) + λ·K),
    K = e^(−|Δt| / memory) + e^(−2·|Δt| / span) + ANNUAL·cos(2π·Δt / year)

The scene gives `variances` and `memory`. Each look has its own σ² and its own level λ of drift,
which take the values of greatest restricted likelihood. Drift stands for all that is slow in time:
a changing reflectivity, a step, and motion that the model lacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.acquisitions import Acquisitions
from ..geometry.motion import DAYS_PER_YEAR
from ..numerics.blas import product
from .data_models import DataModel

ANNUAL = 0.2
LEVELS = np.array([0, *2.0 ** np.arange(-4, 12, 1.25)])
# An interferogram's own variance, over what its images give it.
OWN_NOISE = 0.05
# The memories that are tried, as shares of the stack's span.
MEMORIES = (0.02, 0.08, 0.3)
# No date is trusted ten times more than the usual one.
LEAST_VARIANCE = 0.1
# In −2·ln(likelihood) of a look: what weights must gain over white noise, which is 1 by chance.
LEAST_GAIN = 3


class Noise(NamedTuple):
    """Plain numbers, so that a stack can keep them."""

    # Of each acquisition, relative to the usual one.
    variances: tuple[float, ...]
    # Days.
    memory: float

    @classmethod
    def assumed(cls, acquisitions: Acquisitions) -> Noise:
        """Equal dates, and drift on every time scale."""
        return cls((1.0,) * len(acquisitions), MEMORIES[1] * _span(acquisitions))


def _span(acquisitions: Acquisitions) -> float:
    return max(float(np.ptp(acquisitions.days)), 1)


class Part:
    """The amplitude errors or the phase errors of observations, in two orthonormal bases.

    In both, the covariance is σ²·diag(1 + λ·strengths). `whole` spans all of them, and `contrasts`
    what a fit of the `absorbed` patterns (images, n) leaves. `spread` (observations, images) says
    how an image's error reaches the observations, and `own` is what they add of their own.
    """

    def __init__(
        self,
        spread: np.ndarray,
        variances: np.ndarray,
        kernel: np.ndarray,
        absorbed: np.ndarray,
        own: float,
    ) -> None:
        left, sizes, _ = np.linalg.svd(spread * np.sqrt(variances), full_matrices=False)
        kept = sizes > 1e-6 * sizes[0]
        own *= np.median(sizes[kept] ** 2)
        white = (left[:, kept] / np.sqrt(sizes[kept] ** 2 + own)).T
        self.spread = spread
        self.whole, strengths = _diagonalised(white, spread, kernel)
        # (levels, basis)
        self.weights = (1 / (1 + np.outer(LEVELS, strengths))).astype(np.float32)
        left, sizes, _ = np.linalg.svd(white @ spread @ absorbed)
        free = left[:, np.count_nonzero(sizes > 1e-6 * max(sizes[0], 1)) :].T
        self.contrasts, strengths = _diagonalised(free @ white, spread, kernel)
        self.contrast_weights = (1 / (1 + np.outer(LEVELS, strengths))).astype(np.float32)
        self.log_determinants = np.log1p(np.outer(LEVELS, strengths)).sum(axis=1)
        self.freedom = max(len(strengths), 1)

    def costs(self, errors: np.ndarray) -> np.ndarray:
        """The weighted sum of squares (levels, looks) of errors (observations, looks)."""
        return product(self.contrast_weights, np.square(product(self.contrasts, errors))) + 1e-7

    def scores(self, costs: np.ndarray) -> np.ndarray:
        """−2·ln(restricted likelihood), up to a constant, at each look's best σ²."""
        return self.freedom * np.log(costs) + self.log_determinants[:, None]


def _diagonalised(
    white: np.ndarray, spread: np.ndarray, kernel: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    seen = white @ spread
    strengths, turn = np.linalg.eigh(seen @ kernel @ seen.T)
    return (turn.T @ white).astype(np.float32), np.maximum(strengths, 0)


def noise_parts(
    model: DataModel, acquisitions: Acquisitions, rates: Sequence[np.ndarray], noise: Noise
) -> tuple[Part, Part]:
    """Amplitude and phase. `rates` (rows of the signal) are the height's and then the motion's."""
    days, count = acquisitions.days[model.images], len(model.images)
    lags = np.abs(days[:, None] - days)
    kernel = np.exp(-lags / noise.memory) + np.exp(-2 * lags / _span(acquisitions))
    kernel += ANNUAL * np.cos(2 * np.pi * lags / DAYS_PER_YEAR)
    variances = np.array(noise.variances)[model.images]
    patterns = np.column_stack([np.ones(count), *(rate / (rate.std() or 1) for rate in rates)])
    steady, each = np.ones((count, 1), complex), np.eye(count, dtype=complex)[:, :, None]
    amplitude = model.linearise(each.copy(), steady)[..., 0].real.T
    phase = model.linearise(1j * each, steady)[..., 0].imag.T
    own = OWN_NOISE * model.is_quadratic
    # Along the height's rates, an amplitude glints.
    return (
        Part(amplitude, variances, kernel, patterns[:, :2], own),
        Part(phase, variances, kernel, patterns, own),
    )


def estimate_noise(
    model: DataModel,
    acquisitions: Acquisitions,
    rates: Sequence[np.ndarray],
    errors: np.ndarray,
    always: bool,
) -> Noise | None:
    """The most likely noise, from the phase errors (observations, looks) of single scatterers.

    Unless `always`, it is None where white noise explains the errors about as well.
    """

    def phase_part(noise: Noise) -> Part:
        return noise_parts(model, acquisitions, rates, noise)[1]

    def score(part: Part, levels: int = len(LEVELS)) -> float:
        volume = np.linalg.slogdet(part.contrasts.astype(float) @ part.contrasts.T)[1]
        return float(part.scores(part.costs(errors))[:levels].min(axis=0).mean() - volume)

    noise, looks = Noise.assumed(acquisitions), np.arange(errors.shape[1])
    white = score(phase_part(noise), 1)
    for _ in range(4):
        part = phase_part(noise)
        costs = part.costs(errors)
        level = part.scores(costs).argmin(axis=0)
        weights, seen = part.contrast_weights[level].T, part.contrasts @ part.spread
        # Each image's weighted errors, against what the model expects of them.
        found = np.square(seen.T @ (weights * (part.contrasts @ errors))) / costs[level, looks]
        expected = np.square(seen).T @ weights.mean(axis=1) / part.freedom
        variances = np.array(noise.variances)
        variances[model.images] *= (found.mean(axis=1) + 1e-9) / (expected + 1e-9)
        variances[model.images] /= np.median(variances[model.images])
        noise = noise._replace(variances=tuple(variances.clip(LEAST_VARIANCE).round(3).tolist()))
    tried = [noise._replace(memory=round(share * _span(acquisitions), 2)) for share in MEMORIES]
    scores = [score(phase_part(each)) for each in tried]
    gain = white - min(scores) - len(model.images) / len(looks)
    return tried[int(np.argmin(scores))] if always or gain > LEAST_GAIN else None
