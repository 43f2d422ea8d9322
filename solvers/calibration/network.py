"""Each stable look's unwrapped phases, from a network of arcs.

1. Short arcs join the looks. Fitting height and motion unwraps an arc's phases.
2. Looks without coherent arcs go, and so do arcs that contradict their loops.
3. Summing along the arcs gives each look's phases, up to one constant per band.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from ..errors import SartomoError
from ..numerics.phasors import angles, phasors
from .arcs import CLEAR, ArcSearch
from .connections import bridges, consistent, in_triangles, integrate, parts, short_arcs
from .doubles import as_singles
from .phase_model import PhaseModel
from .points import Points, noise_of

MIN_POINTS = 4
# RMS phase (rad). Noise cancels round a loop, so only a wrongly unwrapped arc misses at all.
MAX_MISCLOSURE = 0.2
ISLAND_DISTANCE = 3  # typical arcs
# The weight of a phase difference that comes from the model, for lack of data.
GUESSED_STEP = 1e-4
# Arcs to looks with more phase noise (rad) get no wider search.
PROMISING = 0.5
ARCS_AT_ONCE = 2000
SAMPLE_ARCS = 3000
# Fewer arcs of the sample are no ground to judge a band or a baseline by.
LEAST_ARCS = 30

Progress = Callable[[float], None]


class Arcs(NamedTuple):
    ends: np.ndarray
    # As in `Unwrapped`.
    steps: np.ndarray
    misfit: np.ndarray
    coherence: np.ndarray

    def subset(self, chosen: np.ndarray) -> Arcs:
        return Arcs(*(column[chosen] for column in self))


class Network(NamedTuple):
    # Their values are the phasors of the stronger scatterer.
    points: Points
    arcs: np.ndarray
    coherence: np.ndarray
    # Arcs that the solution rests on.
    used: np.ndarray
    # For each point, its part. Parts are joined only by single arcs that failed the tests.
    part: np.ndarray
    # (points, bands), unwrapped, up to one constant per band.
    phases: np.ndarray
    # Some of the coherent arcs in full, to judge the bands by.
    sample: Arcs

    @property
    def main(self) -> np.ndarray:
        """Which points are in the largest part."""
        return self.part == np.bincount(self.part).argmax()

    @property
    def noise(self) -> np.ndarray:
        """Each point's phase noise (rad): its own guess, or that of its best arc if more."""
        best = np.zeros(len(self.part))
        np.maximum.at(best, self.arcs[self.used], self.coherence[self.used, None])
        return np.maximum(self.points.noise, noise_of(best))


class TooFewPoints(SartomoError):
    def __init__(self) -> None:
        super().__init__(
            "it has too few stable points to estimate the atmosphere. Use a larger area with "
            "buildings or rock, leave out bad dates, or use the method 'Reference point'."
        )


def build_network(
    points: Points, search: ArcSearch, keep: tuple[int, int] | None, progress: Progress
) -> Network:
    """The pixel `keep` stays in the network even if it fails the tests."""
    model, count = search.model, len(points.row)
    points = as_singles(points, search, lambda: progress(0.1))
    ends = _short_arcs(points, np.ones(count, dtype=bool))
    arcs = _fitted(points, search, ends, lambda done: progress(0.1 + 0.4 * done))
    stays = _has_support(count, ends[arcs.coherence >= search.least_coherence]) | points.at(keep)
    arcs = _renewed(points, search, arcs, stays, lambda done: progress(0.5 + 0.2 * done))
    used = arcs.coherence >= search.least_coherence
    if not used.any():
        raise TooFewPoints

    weights = _weights(points, arcs, used)
    differences = _as_phases(search.loop_model, arcs.steps)[used]
    used[used] = consistent(
        count, arcs.ends[used], differences, weights[used], MAX_MISCLOSURE, lambda: progress(0.8)
    )
    # No loop checks an arc that stands alone, so it must be clear by itself.
    used[used] = in_triangles(count, arcs.ends[used]) | (arcs.coherence[used] > CLEAR)
    part = parts(count, arcs.ends[used])
    stays = _has_support(count, arcs.ends[used])
    stays &= np.bincount(part, stays)[part] >= MIN_POINTS
    if not stays.any():
        raise TooFewPoints
    stays[stays] = _adds_ground(
        points.position[stays], part[stays], points.lengths(arcs.ends[used])
    )
    stays |= points.at(keep)
    within = stays[arcs.ends].all(axis=1)
    points, used = points.subset(stays), used & within
    arcs = arcs._replace(ends=(np.cumsum(stays) - 1)[arcs.ends])
    part = parts(len(points.row), arcs.ends[used])
    links = [arcs.ends[used], arcs.steps[used], weights[used]]
    if part.max():
        ties = _ties(points, search, part, lambda _: progress(0.9))
        links = [np.concatenate(both) for both in zip(links, ties)]
    phases = _integrated(lambda: progress(0.9), points.values != 0, *links)
    coherent = np.flatnonzero(within & (arcs.coherence >= search.least_coherence))
    sample = arcs.subset(coherent[:: len(coherent) // SAMPLE_ARCS + 1])
    kept = arcs.ends[within], arcs.coherence[within], used[within]
    return Network(points, *kept, part, _own_phases(points, model, phases), sample)


def _own_phases(points: Points, model: PhaseModel, phases: np.ndarray) -> np.ndarray:
    """Least squares spread a missed cycle around; go back to each point's own phases."""
    fullest = np.abs(points.values).sum(axis=1).argmax()
    phases = phases - phases[fullest]
    own = points.values * points.values[fullest].conj()
    return model.centred(phases + np.abs(own) * angles(model.aligned(own * phasors(-phases))))


def _integrated(
    check: Callable[[], None],
    present: np.ndarray,
    ends: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """(points, bands). Where a band lacks data, its steps only carry it on from where it has."""
    phases = np.empty(present.shape, dtype=np.float32)
    alike: dict[bytes, list[int]] = {}
    for band, has_data in enumerate(present.T):
        alike.setdefault(has_data.tobytes(), []).append(band)
    for bands in alike.values():
        check()
        trust = np.where(present[ends, bands[0]].all(axis=1), 1, GUESSED_STEP)
        phases[:, bands] = integrate(len(present), ends, steps[:, bands], weights * trust)
    return phases


def _has_support(count: int, ends: np.ndarray) -> np.ndarray:
    """One coherent arc may be luck."""
    return np.bincount(ends.ravel(), minlength=count) >= 2


def _short_arcs(points: Points, chosen: np.ndarray) -> np.ndarray:
    if np.count_nonzero(chosen) < MIN_POINTS:
        raise TooFewPoints
    noise = points.noise[chosen]
    return np.flatnonzero(chosen)[short_arcs(points.position[chosen], noise <= np.median(noise))]


def _fitted(
    points: Points, search: ArcSearch, ends: np.ndarray, progress: Progress, widen: bool = True
) -> Arcs:
    shape = len(ends), search.model.bands
    arcs = Arcs(ends, np.empty(shape, np.float32), np.empty(shape, np.float16), np.empty(len(ends)))
    for start in range(0, len(ends), ARCS_AT_ONCE):
        progress(start / len(ends))
        batch = slice(start, start + ARCS_AT_ONCE)
        first, products = ends[batch, 0], points.products(ends[batch])
        promising = widen & (points.noise[ends[batch]].max(axis=1) < PROMISING)
        found = search(points.kz[first].mean(axis=0), products, promising)
        arcs.steps[batch], arcs.misfit[batch], arcs.coherence[batch] = found
    return arcs


def _renewed(
    points: Points, search: ArcSearch, arcs: Arcs, chosen: np.ndarray, progress: Progress
) -> Arcs:
    """The arcs among the `chosen` points. Those that are in `arcs` are not searched again."""
    if chosen.all():
        return arcs
    ends, code = _short_arcs(points, chosen), np.array([len(chosen), 1])
    new = _fitted(points, search, ends[~np.isin(ends @ code, arcs.ends @ code)], progress)
    old = arcs.subset(chosen[arcs.ends].all(axis=1))
    return Arcs(*map(np.concatenate, zip(old, new)))


def _weights(points: Points, arcs: Arcs, used: np.ndarray) -> np.ndarray:
    """High for short, coherent arcs between steady points that nowhere come near a cycle jump."""
    lengths = points.lengths(arcs.ends)
    safety = np.cos(np.abs(arcs.misfit).max(axis=1).astype(float) / 2) ** 4 + 1e-3
    # A chain of unnoticed doubles can carry a whole cycle into a region. They seem noisy.
    excess = np.maximum(points.noise / max(np.median(points.noise[arcs.ends[used]]), 0.15), 1)
    safety *= np.maximum(excess**-8.0, 0.01)[arcs.ends].prod(axis=1)
    return safety / (1.02 - arcs.coherence) / (1 + lengths / np.median(lengths))


def _adds_ground(position: np.ndarray, part: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Points of the largest part, and of parts that reach well beyond it.

    A part in its midst is a group of doubles or a moving building, and would bend the screens.
    """
    from scipy.spatial import cKDTree

    main = part == np.bincount(part).argmax()
    far = cKDTree(position[main]).query(position)[0] > ISLAND_DISTANCE * np.median(lengths)
    return main | np.isin(part, part[far])


def _as_phases(model: PhaseModel, steps: np.ndarray) -> np.ndarray:
    """The arcs' parameters, in units that make the length of their vector an RMS phase."""
    units = np.linalg.qr(model.rates(model.kz), mode="r") / np.sqrt(model.bands)
    return model.regress(model.kz, steps) @ units.T


def _ties(
    points: Points, search: ArcSearch, part: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends, phase differences and weights of the least bad arcs that join the parts."""
    ends = _short_arcs(points, part >= 0)
    ends = ends[part[ends[:, 0]] != part[ends[:, 1]]]
    # A wider search would only pick a wilder guess.
    arcs = _fitted(points, search, ends, progress, widen=False)
    chosen = bridges(part, arcs.ends, arcs.coherence)
    return arcs.ends[chosen], arcs.steps[chosen], np.ones(len(chosen))


def choose_reference(network: Network, model: PhaseModel, cost: np.ndarray) -> int:
    """The cheapest point with data in every band; if possible a low single in the largest part."""
    points, (first, second) = network.points, network.arcs[network.used].T
    heights = model.regress(model.kz, network.phases)[:, 0]
    ground = heights + np.minimum(points.gap, 0)
    for _ in range(3):
        lowest = ground.copy()
        np.minimum.at(lowest, first, ground[second])
        np.minimum.at(lowest, second, ground[first])
        ground = lowest
    above, main = heights - ground, network.main
    low = main & (above <= np.median(above[main]))
    keys = network.noise * cost, ~low, points.is_double, ~main, ~points.values.all(axis=1)
    return int(np.lexsort(keys)[0])
