"""Making looks with two scatterers serve as singles do.

1. The atmosphere leaves amplitudes alone, and those of a double beat along the baselines. That
   gives the distance and the ratio of its scatterers, but not which is on top.
2. Edges to its neighbours settle that, and their fit refines both.
3. Dividing by the weaker scatterer's factor leaves the phases of the stronger.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from ..geometry.resolution import rayleigh
from ..numerics.phasors import phasors, unit
from .arcs import ArcSearch
from .edges import Edges, double_signal, fit_edges
from .phase_model import PhaseModel
from .points import Points

LEAST_BANDS = 10
# The gaps that are tried, in Rayleigh resolutions.
LEAST_GAP, GAP_STEP = 0.3, 1 / 12
FALSE_ALARM = 0.002
# A beat this shallow may also be a single whose brightness changes with the baseline.
SHALLOW = 0.5
# It is a single unless the second scatterer explains this share of its edges' incoherence.
SINGLE_BONUS = 0.15
VOTERS = 3
# A double's phase counts less on dates where its amplitude is below this share of the usual.
FAINT = 0.6
LOOKS_AT_ONCE = 500


class Beats(NamedTuple):
    # As in `Points`, but that the gap may have either sign.
    ratio: np.ndarray
    gap: np.ndarray
    # The phase noise (rad) that the amplitudes suggest once the beat is out; inf without a beat.
    noise: np.ndarray


def find_beats(model: PhaseModel, values: np.ndarray) -> Beats:
    """Least squares of |g|² ≈ a + b·cos(kz·gap + φ) for looks g (looks, bands), where b is sure.

    An interferogram's magnitude is taken for the mean of that of its two images.
    """
    count, kz = len(values), model.acquisitions.kz
    beats = Beats(np.zeros(count, np.complex64), np.zeros(count), np.full(count, np.inf))
    freedom = model.independent_bands - 2
    if freedom + 3 < LEAST_BANDS:
        return beats
    width = rayleigh(kz)
    gaps = width * np.arange(LEAST_GAP, max(model.axes[0].high / width, 2), GAP_STEP)
    power = np.abs(values) ** (1 if model.paired else 2)
    mean = power.sum(axis=1, keepdims=True) / np.maximum((power > 0).sum(1, keepdims=True), 1)
    swing = np.where(power > 0, power / np.where(mean > 0, mean, 1) - 1, 0).astype(np.float32)

    def waves(gaps: np.ndarray) -> np.ndarray:
        """(gaps, bands, 2)"""
        turns = phasors(np.outer(kz, gaps))
        if model.pairs is not None:
            turns = (turns[model.pairs.reference] + turns[model.pairs.secondary]) / 2
        return np.stack([turns.real.T, -turns.imag.T], axis=-1)

    tried = waves(gaps)
    bases = np.linalg.svd(tried - tried.mean(axis=1, keepdims=True), full_matrices=False)[0]
    shares = swing @ bases.swapaxes(0, 1).reshape(model.bands, -1)
    shares = shares[:, ::2] ** 2 + shares[:, 1::2] ** 2
    shares /= np.square(swing).sum(axis=1, keepdims=True) + 1e-12
    least = 1 - (FALSE_ALARM / (len(gaps) * GAP_STEP * 2)) ** (2 / freedom)
    sure = np.flatnonzero(shares.max(axis=1) > least)

    peak = shares[sure].argmax(axis=1).clip(1, len(gaps) - 2)
    before, top, after = (shares[sure, peak + side] for side in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    beats.gap[sure] = gaps[peak] + width * GAP_STEP * shift.clip(-1, 1)
    design = np.dstack([np.ones(swing[sure].shape), waves(beats.gap[sure])])
    design, target = design * (power[sure, :, None] > 0), 1 + swing[sure, :, None]
    transposed = design.swapaxes(1, 2)
    fit = np.linalg.solve(transposed @ design + 1e-6 * np.eye(3), transposed @ target)
    level, beat = np.maximum(fit[:, 0, 0], 0.1), fit[:, 1, 0] + 1j * fit[:, 2, 0]
    misfit = (target - design @ fit)[..., 0] * design[..., 0]
    # Noise of the power σ² adds σ² to a, and 2·σ²·a to the variance around the beat.
    noise = np.minimum(np.square(misfit).sum(axis=1) / (model.bands - 4) / (2 * level**2), 0.5)
    depth = np.clip(np.abs(beat) / (level * (1 - noise)), 1e-3, 1)
    beats.ratio[sure] = unit(beat) * (1 - np.sqrt(1 - depth**2)) / depth
    beats.noise[sure] = np.sqrt(noise)
    return beats


def as_singles(points: Points, search: ArcSearch, check: Callable[[], None]) -> Points:
    """The points with their weaker scatterers placed and divided out. Steps 2 and 3.

    Their values become phasors, whose magnitude is below 1 where a double is faint.
    """
    from scipy.spatial import cKDTree

    doubles, model = np.flatnonzero(points.is_double), search.model
    ratio, gap, values = points.ratio.copy(), points.gap.copy(), unit(points.values)
    voters = min(VOTERS, len(points.row) - 1)
    if not len(doubles) or voters < 2:
        return points._replace(values=values)
    near = cKDTree(points.position).query(points.position[doubles], voters + 1)[1][:, 1:]
    batches = np.array_split(np.arange(len(doubles)), len(doubles) // LOOKS_AT_ONCE + 1)
    for batch in batches:
        check()
        own = doubles[batch]
        coherence = _readings(points, search, np.repeat(own, voters), near[batch].ravel())
        coherence = coherence.reshape(len(batch), voters, 3)
        reading = (np.log(1.02 - coherence).mean(axis=1) - [SINGLE_BONUS, 0, 0]).argmin(axis=1)
        ratio[own], gap[own] = _reading(points.ratio[own], points.gap[own], reading)
        order = np.argsort(-coherence[np.arange(len(batch)), :, reading], axis=1)
        near[batch] = np.take_along_axis(near[batch], order, axis=1)
    placed = points._replace(ratio=ratio.copy(), gap=gap.copy())
    for batch in batches:
        check()
        batch = batch[placed.is_double[doubles[batch]]]
        if len(own := doubles[batch]):
            ratio[own], gap[own] = _refined(placed, search, own, near[batch])
            values[own] = _divided(points.values[own], double_signal(model, ratio[own], gap[own]))
    return points._replace(values=values, ratio=ratio, gap=gap)


def _reading(
    ratio: np.ndarray, gap: np.ndarray, reading: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A beat read as a single (0), or with the weaker scatterer above (1) or below (2)."""
    return np.choose(reading, [0 * ratio, ratio, ratio.conj()]), gap * np.array([0, 1, -1])[reading]


def _divided(values: np.ndarray, signal: np.ndarray) -> np.ndarray:
    size = np.abs(signal)
    weights = np.minimum(size / (FAINT * np.sqrt(np.square(size).mean(axis=1, keepdims=True))), 1)
    return unit(values * signal.conj()) * np.maximum(weights, 0.01)


def _readings(points: Points, search: ArcSearch, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(edges, 3): the coherence for each `_reading` of the own end, with the other's best."""
    ends = np.unique(np.concatenate([own, other]))
    signal = double_signal(search.model, points.ratio[ends], points.gap[ends])
    # The mirrored beat is the conjugate, and all readings get the same weights.
    values = np.stack(
        [_divided(points.values[ends], each) for each in (abs(signal), signal, signal.conj())], 1
    )
    size = np.abs(points.ratio[ends])
    allowed = np.column_stack([size < SHALLOW, size > 0, size > 0])
    first, second = np.searchsorted(ends, own), np.searchsorted(ends, other)
    edge, mine, theirs = np.nonzero(allowed[first, :, None] & allowed[second, None])
    products = values[first[edge], mine] * values[second[edge], theirs].conj()
    kz, table = points.kz[own].mean(axis=0), np.zeros((len(own), 3, 3))
    table[edge, mine, theirs] = search.first(kz, products).coherence
    # Only a double none of whose edges fit needs the wider searches.
    fitting = own[table.max(axis=(1, 2)) > search.least_coherence + 0.15]
    again = ~np.isin(own, fitting)[edge]
    found = search(kz, products[again], again[again])
    table[edge[again], mine[again], theirs[again]] = found.coherence
    return table.max(axis=2)


def _refined(
    points: Points, search: ArcSearch, own: np.ndarray, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio and gap of doubles, from the edge to the first of their `near` points.

    That fit also takes in the atmosphere that is left along the edge, which amplitudes are free of.
    So it is kept only where it makes the edges to the other near points more coherent.
    """
    model, ends = search.loop_model, np.column_stack([own, near[:, 0]])

    def single(index: np.ndarray, ratio: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return _divided(points.values[index], double_signal(model, ratio, gap))

    before = points.ratio[own], points.gap[own]
    others = [single(end, points.ratio[end], points.gap[end]).conj() for end in near.T]
    found = search(model.kz, single(own, *before) * others[0], np.ones(len(own), dtype=bool))
    start = Edges(model.regress(model.kz, found.steps), points.ratio[ends], points.gap[ends])
    fitted = fit_edges(model, points.values[own] * points.values[near[:, 0]].conj(), start)[0]
    after = fitted.ratio[:, 0], fitted.gap[:, 0]
    old, new = (
        sum(search.first(model.kz, single(own, *shape) * other).coherence for other in others[1:])
        for shape in (before, after)
    )
    ratio, gap = (np.where(new > old, *both) for both in zip(after, before))
    swapped = np.abs(ratio) > 1
    return np.where(swapped, 1 / ratio, ratio), np.where(swapped, -gap, gap)
