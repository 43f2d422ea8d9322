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

from .arcs import PhaseModel
from .errors import SartomoError
from .network import bridges, integrate, misclosures, parts, short_arcs
from .phasors import phasors
from .smoothing import Plate

MIN_POINTS = 4
# RMS phase (rad). A wrong height misses its loops by several times this.
MAX_MISCLOSURE = 0.6
# A band whose coherence is below this share of the usual one is bad.
BAD_BAND = 0.7
FOLDS = 5
ARCS_AT_ONCE = 1000

Progress = Callable[[float], None]


class Points(NamedTuple):
    """Candidate looks, in an order that keeps neighbours close."""

    row: np.ndarray
    col: np.ndarray
    # (points, 2), in units that make a pixel's shorter side 1.
    position: np.ndarray
    # (points, bands): unit phasors, and rad/m.
    values: np.ndarray
    kz: np.ndarray
    # The phase noise (rad) that the amplitudes suggest.
    noise: np.ndarray

    def subset(self, chosen: np.ndarray) -> Points:
        return Points(*(column[chosen] for column in self))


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
    arcs, _, coherence = _unwrapped_arcs(points, model, lambda done: progress(0.35 * done))
    points = _supported(points, arcs[coherence >= least], keep)
    arcs, steps, coherence = _unwrapped_arcs(points, model, lambda d: progress(0.35 + 0.35 * d))
    count, used = len(points.row), coherence >= least
    if not used.any():
        raise TooFewPoints

    good_bands = _good_bands(points, model, arcs[used], steps[used])
    lengths = np.linalg.norm(np.diff(points.position[arcs], axis=1)[:, 0], axis=1)
    weights = 1 / (1.02 - coherence) / (1 + lengths / np.median(lengths))
    kz = model.axes[0].rates
    # In these units, a misfit of the parameters is an RMS phase.
    units = np.linalg.qr(model.rates(kz), mode="r") / np.sqrt(model.bands)
    differences = model.regress(kz, steps, good_bands)[used] @ units.T
    misfit = misclosures(
        count, arcs[used], differences, weights[used], MAX_MISCLOSURE / 4, lambda: progress(0.8)
    )
    used[used] = misfit < MAX_MISCLOSURE

    part = parts(count, arcs[used])
    stays = np.bincount(part)[part] >= MIN_POINTS
    if not stays.any():
        raise TooFewPoints
    stays |= _is_pixel(points, keep)
    inner = used & stays[arcs].all(axis=1)
    points, part = points.subset(stays), np.unique(part[stays], return_inverse=True)[1]
    renumbered = np.cumsum(stays) - 1
    shown = stays[arcs].all(axis=1)
    links = [renumbered[arcs[inner]], steps[inner], weights[inner]]
    if part.max():
        ties, tie_steps = _ties(points, model, part, lambda _: progress(0.9))
        links = [np.concatenate(both) for both in zip(links, (ties, tie_steps, np.ones(len(ties))))]
    del steps
    progress(0.9)
    phases = integrate(len(part), *links)
    arcs = renumbered[arcs[shown]]
    return Network(points, arcs, coherence[shown], used[shown], part, phases, good_bands)


def _is_pixel(points: Points, pixel: tuple[int, int] | None) -> np.ndarray:
    row, col = pixel or (-1, -1)
    return (points.row == row) & (points.col == col)


def _supported(points: Points, arcs: np.ndarray, keep: tuple[int, int] | None) -> Points:
    """The points that have a coherent arc."""
    chosen = np.bincount(arcs.ravel(), minlength=len(points.row)) > 0
    return points.subset(chosen | _is_pixel(points, keep))


def _unwrapped_arcs(
    points: Points, model: PhaseModel, progress: Progress, arcs: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Short arcs, their unwrapped phase differences and their coherence."""
    if len(points.row) < MIN_POINTS:
        raise TooFewPoints
    arcs = short_arcs(points.position) if arcs is None else arcs
    steps = np.empty((len(arcs), model.bands), dtype=np.float32)
    coherence = np.empty(len(arcs))
    for start in range(0, len(arcs), ARCS_AT_ONCE):
        progress(start / len(arcs))
        batch = slice(start, start + ARCS_AT_ONCE)
        first, second = arcs[batch].T
        products = points.values[second] * points.values[first].conj()
        steps[batch], coherence[batch] = model.unwrap(points.kz[first].mean(axis=0), products)
    return arcs, steps, coherence


def _good_bands(
    points: Points, model: PhaseModel, arcs: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """A date without signal unwraps at random, and must not bend the heights."""
    stride = len(arcs) // 5000 + 1
    kz, steps = points.kz[arcs[::stride, 0]], steps[::stride]
    every = np.ones(model.bands, dtype=bool)
    level = np.cos(steps - _predicted(model, kz, model.regress(kz, steps, every))).mean(axis=0)
    good = level > BAD_BAND * np.median(level)
    return good if np.count_nonzero(~good) < model.freedom else every


def _ties(
    points: Points, model: PhaseModel, part: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The least bad arcs that join the parts, and their phase differences."""
    arcs = short_arcs(points.position)
    crossing = arcs[part[arcs[:, 0]] != part[arcs[:, 1]]]
    arcs, steps, coherence = _unwrapped_arcs(points, model, progress, crossing)
    chosen = bridges(part, arcs, coherence)
    return arcs[chosen], steps[chosen]


def _predicted(model: PhaseModel, kz: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    return (model.rates(kz) @ parameters[..., None])[..., 0]


def choose_reference(network: Network, model: PhaseModel, cost: np.ndarray) -> int:
    """The cheapest point of the largest part that seems to be on the ground."""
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
    return int(np.where(low, points.noise * cost, np.inf).argmin())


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
    fitted = _predicted(model, points.kz, model.regress(points.kz, phases, network.good_bands))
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
    errors = np.angle(misfit(nodes))
    residuals = plate.at_points @ nodes + errors
    weights = 1 / (np.maximum(points.noise**2, (errors[:, network.good_bands] ** 2).mean(1)) + 0.01)
    progress(0.8)
    unseen = misfit(plate.fit(residuals, weights * ~held_out, 10**exponent))[held_out]
    progress(0.9)
    nodes = plate.fit(residuals, weights, 10**exponent)
    before = model.aligned(wrapped[held_out]).real.mean(axis=0).clip(0)
    return Screens(nodes, offset, before, unseen.real.mean(axis=0).clip(0))
