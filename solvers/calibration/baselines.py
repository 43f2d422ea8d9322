"""Whether a stack's baselines are its own at all.

Neighbours differ in height, so their phases differ by multiples of the true baselines, whatever is
listed. A list that slipped by a row leaves only the level arcs coherent, and makes a flat town.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arcs import Search
from .network import LEAST_ARCS, Network
from .phase_model import PhaseModel, possible_terms

FREEDOM_TO_FIT, MOST_ARCS = 10, 400
# Correlations: of the patterns down and across the image, of fitted and listed baselines, and of
# their difference from one date to the next.
SAME_PATTERN, SAME_BASELINES, SMOOTH = 0.9, 0.85, 0.5
# The share of the arcs that must gain this log-likelihood, beyond those that lose it.
LEAST_SHARE, EVIDENCE = 0.1, 5


def follow_other_baselines(network: Network, model: PhaseModel) -> bool:
    """Whether baselines fitted to the arcs explain them far better, and are unlike the listed ones.

    Not so if the pattern may be atmosphere, whose slopes down and across the image are unrelated;
    motion, which is smooth in time; or a few dates, which `check_bands` can name.
    """
    points, sample = network.points, network.sample
    down, across = np.abs(np.diff(points.position[sample.ends], axis=1)[:, 0]).T
    groups = down > 2 * across, across > 2 * down
    if model.freedom < FREEDOM_TO_FIT or min(map(np.count_nonzero, groups)) < LEAST_ARCS:
        return False
    terms = [axis for axes in possible_terms(model).values() for axis in axes]
    moving = replace(model, axes=[model.axes[0], *terms])
    misfit = np.sin(sample.misfit.astype(float))
    left = misfit - moving.predicted(model.kz, moving.regress(model.kz, misfit))
    # A noisy date must not be the pattern.
    left /= np.sqrt(np.maximum(left.std(axis=0), np.median(left.std(axis=0)) + 1e-9))
    if abs(_pattern(left[groups[0]]) @ _pattern(left[groups[1]])) < SAME_PATTERN:
        return False

    search, arcs = Search(model), points.products(sample.ends[:: len(sample.ends) // MOST_ARCS + 1])
    fitted = _fitted_baselines(search, arcs, left @ _pattern(left) @ misfit)
    gains = model.freedom / 2 * (_cost(search, model.kz, arcs) - _cost(search, fitted, arcs))
    share = np.mean(gains > EVIDENCE) - np.mean(gains < -EVIDENCE)
    return bool(share > LEAST_SHARE) and _is_unlike(model, fitted)


def _pattern(rows: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(rows.T @ rows)[1][:, -1]


def _cost(search: Search, kz: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    return np.log(1.02 - search(kz, arcs).coherence)


def _fitted_baselines(search: Search, arcs: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The kz (bands) that make the arcs (arcs, bands) most coherent, as large as the listed kz.

    It starts from the best mix of those and `pattern`, and fits heights and kz in turn.
    """
    model = search.model
    listed = model.centred(model.kz)

    def scaled(kz: np.ndarray) -> np.ndarray:
        return model.centred(kz) * np.linalg.norm(listed) / np.linalg.norm(model.centred(kz))

    turns = np.radians([-60, -30, 30, 60, 90])
    mixes = (np.cos(turn) * listed + np.sin(turn) * scaled(pattern) for turn in turns)
    kz = min(mixes, key=lambda mix: _cost(search, mix, arcs).sum())
    for _ in range(4):
        found = search(kz, arcs)
        heights = model.regress(kz, found.steps - found.misfit)[:, 0]
        weights = found.coherence**4 * heights
        kz = scaled(kz + weights @ np.sin(found.misfit) / (weights @ heights + 1e-12))
    return kz


def _is_unlike(model: PhaseModel, fitted: np.ndarray) -> bool:
    """Whether these kz (bands) differ from the listed ones on many dates, and erratically."""
    days = model.acquisitions.days
    order, each = np.argsort(days, kind="stable"), model.in_bands(np.eye(len(days)))
    both = np.linalg.lstsq(each, np.column_stack([model.kz, fitted]), rcond=None)[0][order]
    listed, fitted = _detrended(both, days[order])
    gap = fitted - listed * (listed @ fitted) / (listed @ listed + 1e-30)
    usual = np.argsort(np.abs(gap))[: -max(3, len(gap) // 10)]
    likeness = abs(np.corrcoef(_detrended(both[usual], days[order][usual]))[0, 1])
    return bool(likeness < SAME_BASELINES and gap[1:] @ gap[:-1] < SMOOTH * gap @ gap)


def _detrended(columns: np.ndarray, days: np.ndarray) -> np.ndarray:
    """As rows. A trend is a velocity to the arcs, so the fit leaves it open."""
    trend = np.column_stack([np.ones(len(days)), days - days.mean()])
    return (columns - trend @ np.linalg.lstsq(trend, columns, rcond=None)[0]).T
