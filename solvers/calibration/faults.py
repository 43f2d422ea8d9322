"""What a network shows to be wrong with a stack's bands and baselines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.blas import product
from ..numerics.phasors import phasors
from .baselines import follow_other_baselines
from .network import LEAST_ARCS, Network
from .phase_model import PhaseModel

# A band whose coherence is below this share of the usual one is noise. Storms leave more.
NOISE_BAND = 0.24
# Above this share it is sound, whatever its amplitudes.
SOUND_BAND = 0.9
CLEAR_LIKENESS = 0.3
# A wrong baseline costs at least this RMS phase (rad), and stands out this many times.
WRONG_PHASE, WRONG_OUTLIER = 0.3, 6.0
# Neighbours among which the lowest and the highest are compared, and how many make a level.
NEIGHBOURHOOD, LEVEL = 12, 3


class BandChecks(NamedTuple):
    """Of each band."""

    # Its coherence on the best arcs; NaN where too few have it.
    coherence: np.ndarray
    # What to add to its kz (rad/m) for it to fit; 0 where it does.
    kz_error: np.ndarray
    # Whether the baselines are wrong as a whole, so that no band is to blame.
    are_foreign: bool = False

    def is_noise(self, likeness: np.ndarray) -> np.ndarray:
        """Which bands are noise, or else lie elsewhere than the others.

        `likeness` is the correlation of each band's amplitudes with the others'. A storm spoils
        only phases, and snow mostly amplitudes, but a misregistered image has neither.
        """
        level = np.nan_to_num(self.coherence / np.nanmedian(self.coherence), nan=1)
        if np.median(likeness) > CLEAR_LIKENESS:
            level *= np.where(level < SOUND_BAND, (likeness / np.median(likeness)).clip(0, 1), 1)
        return (level < NOISE_BAND) & (self.kz_error == 0)


def check_bands(network: Network, model: PhaseModel) -> BandChecks:
    """A baseline that is off by δ (rad/m) leaves δ·Δh in an arc that spans the height Δh.

    So each band's δ maximises Re Σ exp(j·(misfit − δ·Δh)) over the arcs.
    """
    arcs = network.sample
    weights = np.abs(network.points.values[arcs.ends]).prod(axis=1)
    misfit = arcs.misfit.astype(np.float32)
    heights = model.regress(model.kz, arcs.steps - misfit)[:, 0]
    # A band has drawn the fit toward itself, by its leverage.
    rates = model.rates(model.kz)
    leverage = (
        np.einsum("bp,pb->b", rates, np.linalg.pinv(rates)) + (not model.paired) / model.bands
    )
    leverage = np.minimum(leverage, 0.5)
    residuals = weights * phasors(misfit + np.sin(misfit) * leverage / (1 - leverage))
    # A storm spares the shortest arcs, and bad points spoil every band.
    cost = np.median(np.abs(misfit), axis=1) * network.points.lengths(arcs.ends)
    best = np.argsort(cost)[: max(len(cost) // 5, 5 * LEAST_ARCS)]
    totals = weights[best].sum(axis=0)
    coherence = residuals[best].real.sum(axis=0) / np.where(
        totals >= min(LEAST_ARCS / 2, totals.max()), totals, np.nan
    )
    if follow_other_baselines(network, model):
        return BandChecks(coherence, np.zeros(model.bands), are_foreign=True)
    spread = float(np.abs(heights).mean())
    if len(heights) < LEAST_ARCS or model.freedom < 6 or spread * np.ptp(model.kz) < WRONG_PHASE:
        return BandChecks(coherence, np.zeros(model.bands))

    reach = 4 * np.abs(model.kz).max()
    trials = np.linspace(-reach, reach, 2 * int(np.clip(reach * spread / 0.3, 8, 200)) + 1)
    counts = np.maximum(weights.sum(axis=0), 1e-9)
    residuals /= counts
    error = trials[product(residuals.T, phasors(-np.outer(heights, trials))).real.argmax(axis=1)]
    for _ in range(3):
        left = residuals * phasors(-np.outer(heights, error))
        error = error + heights @ left.imag / (heights**2 @ np.abs(left) + 1e-12)
    listed, mended = residuals.real.sum(axis=0), left.real.sum(axis=0)
    is_wrong = np.abs(error) > max(WRONG_PHASE / spread, WRONG_OUTLIER * np.median(np.abs(error)))
    is_wrong &= mended > np.maximum(
        np.median(listed) / 2, listed + 3 * (1 - mended) / np.sqrt(counts)
    )
    is_wrong &= counts >= LEAST_ARCS
    error[is_wrong] = _unbent(model, arcs.steps, error, is_wrong)
    return BandChecks(coherence, np.where(is_wrong, error, 0))


def _unbent(
    model: PhaseModel, phases: np.ndarray, error: np.ndarray, wrong: np.ndarray
) -> np.ndarray:
    """The errors of the `wrong` bands against heights that are fitted without them."""
    design = model.rates(model.kz)
    design = design if model.paired else np.column_stack([design, np.ones(model.bands)])
    parameters = np.linalg.pinv(design[~wrong]) @ phases[:, ~wrong].T
    left, heights = phases[:, wrong] - (design[wrong] @ parameters).T, parameters[0]
    error = error[wrong]
    for _ in range(8):
        error = error + heights @ np.sin(left - np.outer(heights, error)) / (heights @ heights)
    return error


def hanging_depth(position: np.ndarray, heights: np.ndarray) -> tuple[float, float] | None:
    """How ragged (m) the scatterers' bottom and top are, if the bottom is so by far.

    The ground is a level that many share, and buildings are of any height. So among neighbours the
    lowest few lie closer together than the highest few, unless all heights are mirrored.
    """
    from scipy.spatial import cKDTree

    groups = len(heights) // NEIGHBOURHOOD
    if groups < 8:
        return None
    centres = position[:: len(position) // 2000 + 1]
    near = np.sort(heights[cKDTree(position).query(centres, NEIGHBOURHOOD)[1]], axis=1)
    bottom, top = near[:, LEVEL - 1] - near[:, 0], near[:, -1] - near[:, -LEVEL]
    cap = np.percentile(np.maximum(bottom, top), 90)
    bottom, top = np.minimum(bottom, cap), np.minimum(top, cap)
    is_sure = np.mean(bottom - top) > 4 * np.std(bottom - top) / np.sqrt(groups)
    if is_sure and bottom.mean() > max(2 * top.mean(), 2.0):
        return float(bottom.mean()), float(top.mean())
    return None
