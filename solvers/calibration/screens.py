"""A phase screen per band, from looks that seem to hold one stable scatterer.

1. Short arcs join the looks. Fitting height and motion unwraps an arc's phases.
2. Looks without coherent arcs go, and so do arcs that contradict their loops.
3. Summing along the arcs gives each look's unwrapped phases relative to the reference.
4. What height and motion leave of these is smoothed into the screens.

The screens thus hold nothing that looks like height or like the chosen motion.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from ..errors import SartomoError
from ..numerics.phasors import angles, phasors
from ..numerics.smoothing import Plate
from .arcs import PhaseModel
from .connections import bridges, consistent, integrate, parts, short_arcs

MIN_POINTS = 4
# RMS phase (rad). Noise cancels round a loop, so only a wrongly unwrapped arc misses at all.
MAX_MISCLOSURE = 0.2
# A band whose coherence is below this share of the usual one is bad.
BAD_BAND = 0.5
ISLAND_DISTANCE = 3  # typical arcs
# The weight of a phase difference that comes from the model, for lack of data.
GUESSED_STEP = 1e-4
FOLDS = 5
ARCS_AT_ONCE = 1000

Progress = Callable[[float], None]


class Points(NamedTuple):
    """Candidate looks, in an order that keeps neighbours close."""

    row: np.ndarray
    col: np.ndarray
    # (points, 2), in units that make a pixel's shorter side 1.
    position: np.ndarray
    # (points, bands): unit phasors with 0 for no data, and rad/m.
    values: np.ndarray
    kz: np.ndarray
    # The phase noise (rad) that the amplitudes suggest.
    noise: np.ndarray

    def subset(self, chosen: np.ndarray) -> Points:
        return Points(*(column[chosen] for column in self))


class _Arcs(NamedTuple):
    ends: np.ndarray
    # (arcs, bands): unwrapped phase differences, and how far they are from the model.
    steps: np.ndarray
    misfit: np.ndarray
    coherence: np.ndarray


class Network(NamedTuple):
    points: Points
    arcs: np.ndarray
    coherence: np.ndarray
    # Arcs that the solution rests on.
    used: np.ndarray
    # For each point, its part. Parts are joined only by single arcs that failed the tests.
    part: np.ndarray
    # (points, bands), unwrapped, up to one constant per band.
    phases: np.ndarray
    # Bands that are coherent between neighbours.
    good_bands: np.ndarray


class Screens(NamedTuple):
    # (nodes, bands) in rad. The phase to remove is this plus `offset`.
    nodes: np.ndarray
    offset: np.ndarray
    # Of each band: how well the points fit one scatterer, with `offset` alone removed, and with a
    # screen removed that was made without them.
    before: np.ndarray
    after: np.ndarray


class TooFewPoints(SartomoError):
    def __init__(self) -> None:
        super().__init__(
            "it has too few stable points to estimate the atmosphere. Use a larger area with "
            "buildings or rock, choose the motion model that fits, leave out bad dates, or use the "
            "method 'Reference point'."
        )


def build_network(
    points: Points, model: PhaseModel, keep: tuple[int, int] | None, progress: Progress
) -> Network:
    """Steps 1 to 3. The pixel `keep` stays in the network even if it fails the tests."""
    least = model.least_coherence()
    arcs = _fitted(points, model, _short_arcs(points), lambda done: progress(0.35 * done))
    supported = _has_support(len(points.row), arcs.ends[arcs.coherence >= least])
    points = points.subset(supported | _is_pixel(points, keep))
    arcs = _fitted(points, model, _short_arcs(points), lambda done: progress(0.35 + 0.35 * done))
    count, used = len(points.row), arcs.coherence >= least
    if not used.any():
        raise TooFewPoints

    good_bands = _good_bands(model, arcs, used)
    weights = _weights(points, arcs, good_bands)
    differences = _as_phases(model, arcs.steps, good_bands)[used]
    used[used] = consistent(
        count, arcs.ends[used], differences, weights[used], MAX_MISCLOSURE, lambda: progress(0.8)
    )

    part = parts(count, arcs.ends[used])
    stays = _has_support(count, arcs.ends[used])
    stays &= np.bincount(part, stays)[part] >= MIN_POINTS
    if not stays.any():
        raise TooFewPoints
    stays[stays] = _adds_ground(points.position[stays], part[stays], _lengths(points, arcs)[used])
    stays |= _is_pixel(points, keep)
    points, part = points.subset(stays), np.unique(part[stays], return_inverse=True)[1]
    within = stays[arcs.ends].all(axis=1)
    ends, used = (np.cumsum(stays) - 1)[arcs.ends], used & within
    links = [ends[used], arcs.steps[used], weights[used]]
    if part.max():
        ties = _ties(points, model, part, lambda _: progress(0.9))
        links = [np.concatenate(both) for both in zip(links, ties)]
    progress(0.9)
    present = points.values != 0
    phases = _integrated(lambda: progress(0.9), present, *links)
    # Least squares spread a missed cycle around; go back to each point's own phases.
    fullest = present.sum(axis=1).argmax()
    phases -= phases[fullest]
    own = points.values * points.values[fullest].conj()
    phases = model.centred(phases + angles(model.aligned(own * phasors(-phases))))
    coherence = arcs.coherence[within]
    return Network(points, ends[within], coherence, used[within], part, phases, good_bands)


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


def _is_pixel(points: Points, pixel: tuple[int, int] | None) -> np.ndarray:
    row, col = pixel or (-1, -1)
    return (points.row == row) & (points.col == col)


def _short_arcs(points: Points) -> np.ndarray:
    if len(points.row) < MIN_POINTS:
        raise TooFewPoints
    # Doubles hide among the less steady points.
    return short_arcs(points.position, points.noise <= np.median(points.noise))


def _fitted(points: Points, model: PhaseModel, ends: np.ndarray, progress: Progress) -> _Arcs:
    shape = len(ends), model.bands
    arcs = _Arcs(
        ends, np.empty(shape, np.float32), np.empty(shape, np.float16), np.empty(len(ends))
    )
    for start in range(0, len(ends), ARCS_AT_ONCE):
        progress(start / len(ends))
        batch = slice(start, start + ARCS_AT_ONCE)
        first, second = ends[batch].T
        products = points.values[second] * points.values[first].conj()
        arcs.steps[batch], misfit = model.unwrap(points.kz[first].mean(axis=0), products)
        arcs.misfit[batch], present = np.abs(misfit), products != 0
        arcs.coherence[batch] = (np.cos(misfit) * present).sum(axis=1) / present.sum(axis=1)
    return arcs


def _good_bands(model: PhaseModel, arcs: _Arcs, used: np.ndarray) -> np.ndarray:
    """A date without signal unwraps at random, and must not bend the heights."""
    # Doubles miss at the longest baselines, so ask the better arcs.
    better = np.flatnonzero(arcs.coherence >= np.median(arcs.coherence[used]))
    level = np.cos(arcs.misfit[better[:: len(better) // 5000 + 1]].astype(float)).mean(axis=0)
    good = level > BAD_BAND * np.median(level)
    return good | (np.count_nonzero(~good) >= model.freedom)


def _weights(points: Points, arcs: _Arcs, bands: np.ndarray) -> np.ndarray:
    """High for short, coherent arcs between steady points that nowhere come near a cycle jump."""
    lengths = _lengths(points, arcs)
    safety = np.cos(arcs.misfit[:, bands].max(axis=1).astype(float) / 2) ** 4 + 1e-3
    # A chain of doubles can carry a whole cycle into a region, and their amplitudes betray them.
    excess = np.maximum(points.noise / max(np.median(points.noise), 0.15), 1)
    safety *= np.maximum(excess**-8.0, 0.01)[arcs.ends].prod(axis=1)
    return safety / (1.02 - arcs.coherence) / (1 + lengths / np.median(lengths))


def _lengths(points: Points, arcs: _Arcs) -> np.ndarray:
    return np.linalg.norm(np.diff(points.position[arcs.ends], axis=1)[:, 0], axis=1)


def _adds_ground(position: np.ndarray, part: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Points of the largest part, and of parts that reach well beyond it.

    A part in its midst is a group of doubles or a moving building, and would bend the screens.
    """
    from scipy.spatial import cKDTree

    main = part == np.bincount(part).argmax()
    far = cKDTree(position[main]).query(position)[0] > ISLAND_DISTANCE * np.median(lengths)
    return main | np.isin(part, part[far])


def _as_phases(model: PhaseModel, steps: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The arcs' parameters, in units that make the length of their vector an RMS phase."""
    kz = model.axes[0].rates
    units = np.linalg.qr(model.rates(kz), mode="r") / np.sqrt(model.bands)
    return model.regress(kz, steps, bands) @ units.T


def _ties(
    points: Points, model: PhaseModel, part: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends, phase differences and weights of the least bad arcs that join the parts."""
    ends = _short_arcs(points)
    arcs = _fitted(points, model, ends[part[ends[:, 0]] != part[ends[:, 1]]], progress)
    chosen = bridges(part, arcs.ends, arcs.coherence)
    return arcs.ends[chosen], arcs.steps[chosen], np.ones(len(chosen))


def _predicted(model: PhaseModel, kz: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    return (model.rates(kz) @ parameters[..., None])[..., 0]


def choose_reference(network: Network, model: PhaseModel, cost: np.ndarray) -> int:
    """The cheapest point with data in every band; if possible low, and in the largest part."""
    points, (first, second) = network.points, network.arcs[network.used].T
    heights = model.regress(model.axes[0].rates, network.phases, network.good_bands)[:, 0]
    ground = heights.copy()
    for _ in range(3):
        lowest = ground.copy()
        np.minimum.at(lowest, first, ground[second])
        np.minimum.at(lowest, second, ground[first])
        ground = lowest
    above = heights - ground
    main = network.part == np.bincount(network.part).argmax()
    low = main & (above <= np.median(above[main]))
    return int(np.lexsort((points.noise * cost, ~low, ~main, ~points.values.all(axis=1)))[0])


def fit_screens(
    network: Network,
    model: PhaseModel,
    plate: Plate,
    reference: int,
    height: float,
    progress: Progress,
) -> Screens:
    """Step 4. The point `reference` gets `height` and no motion."""
    points = network.points
    offset = np.angle(points.values[reference]) - points.kz[reference] * height
    phases = network.phases - network.phases[reference]
    phases += model.centred(points.kz[reference] * height)
    parameters = model.regress_in_atmosphere(points.kz, phases, network.good_bands)
    fitted = _predicted(model, points.kz, parameters)
    residuals = phases - fitted
    wrapped = points.values * phasors(-offset - fitted)

    def misfit(nodes: np.ndarray) -> np.ndarray:
        return model.aligned(wrapped * phasors(-(plate.at_points @ nodes)))

    weights = 1 / (points.noise**2 + 0.01)
    held_out = np.random.default_rng(0).permutation(len(weights)) % FOLDS == 0
    trained = weights * ~held_out

    def score(exponent: float) -> float:
        progress(min(0.1 * len(scores), 0.7))
        errors = misfit(plate.fit(residuals, trained, 10**exponent))[held_out]
        return float(weights[held_out] @ errors.real.mean(axis=1))

    # Climb to the stiffness that best predicts points which it has not seen.
    scores: dict[float, float] = {}
    exponent = 0.0
    while untried := [e for e in exponent + np.array([0, -0.75, 0.75]) if e not in scores]:
        for trial in untried:
            scores[trial] = score(trial) if -2.5 < trial < 5 else -np.inf
        exponent = max(scores, key=scores.__getitem__)

    # Unwrap each point again around the screens, and trust it as far as it agrees with them.
    nodes = plate.fit(residuals, weights, 10**exponent)
    errors = angles(misfit(nodes))
    residuals = plate.at_points @ nodes + errors
    weights = 1 / (np.maximum(points.noise**2, (errors[:, network.good_bands] ** 2).mean(1)) + 0.01)
    progress(0.8)
    unseen = misfit(plate.fit(residuals, weights * ~held_out, 10**exponent))[held_out]
    progress(0.9)
    nodes = plate.fit(residuals, weights, 10**exponent)
    totals = weights[held_out] @ (unseen != 0)
    # A band that none of these points has cannot be judged, and is not called bad.
    before, after = (
        np.divide(weights[held_out] @ fit.real, totals, np.ones(len(totals)), where=totals > 0)
        for fit in (model.aligned(wrapped[held_out]), unseen)
    )
    return Screens(nodes, offset, before.clip(0), after.clip(0))
