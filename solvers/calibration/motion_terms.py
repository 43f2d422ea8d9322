"""Telling motion from atmosphere by its shape in time.

The atmosphere is new on each date, so it prefers no shape. Take a group of phase histories, and
their few strongest patterns in time: if these hold more of a shape than they would of hardly any
drawn at random, that is motion. This holds however the atmosphere is correlated in space.
"""

from __future__ import annotations

import numpy as np

from ..geometry.motion import MOTIONS
from .network import Network
from .phase_model import LEAST_FREEDOM, PhaseModel, possible_terms

# A bound on how often a still scene is taken to move.
FALSE_ALARM = 0.003
# How many times the energy of other shapes a model's term must have, and any further shape.
TERM_EXCESS, SHAPE_EXCESS = 2.0, 3.0
LEAST_PHASE = 0.03  # rad RMS
BLOCKS, LEAST_MEMBERS, MOST_MEMBERS = 3, 8, 4000
# More than the arcs of one point.
OUTLIERS = 10
CURVES, MOST_SHAPES = 4, 6


class Histories:
    """Unwrapped phases (points, bands) without height, in the groups in which motion may show.

    Arcs show what moves against its neighbours, and points what is smooth. Each is taken over the
    scene and over its blocks, so that motion in a corner counts.
    """

    def __init__(self, model: PhaseModel, network: Network, phases: np.ndarray) -> None:
        self._model, position, noise = model, network.points.position, network.noise
        # A look that is noise on some of the dates has a shape in time too.
        is_sound = noise <= max(2 * np.median(noise), 0.3)
        if model.paired:
            # The weights of a double's bands leave errors that add up over the pairs.
            is_sound &= ~network.points.is_double
        arcs = network.arcs[network.used & is_sound[network.arcs].all(axis=1)]
        values = phases @ model.whitening
        # Orthonormal columns: the shapes that are not accounted for yet.
        self._free = np.eye(values.shape[1])
        for axis in model.axes:
            self._remove(model.in_bands(axis.rates))
        cells = (BLOCKS * (position - position.min(0)) // (np.ptp(position, axis=0) + 1)).T
        block, self._groups = cells[0] * BLOCKS + cells[1], []
        for inside in (is_sound, *(is_sound & (block == n) for n in range(BLOCKS**2))):
            if np.count_nonzero(inside) >= LEAST_MEMBERS:
                members, (first, second) = (
                    _thinned(values[inside]),
                    _thinned(arcs[inside[arcs[:, 0]]]).T,
                )
                self._groups.append(members - members.mean(axis=0))
                self._groups += [values[second] - values[first]] * (len(first) >= LEAST_MEMBERS)

    def take(self, shapes: np.ndarray, excess: float) -> tuple[int, float] | None:
        """Which of `shapes` (acquisitions, shapes) is most surely motion, and its RMS phase (rad).

        It is accounted for from then on. None if all may be atmosphere, or none has `excess`
        times the energy of other shapes.
        """
        free = self._free
        if free.shape[1] <= LEAST_FREEDOM or not shapes.shape[1]:
            return None
        rates = self._model.in_bands(shapes)
        whole = self._model.whitening.T @ rates
        sizes = np.linalg.norm(free.T @ whole, axis=0)
        is_new = sizes > 0.1 * np.linalg.norm(whole, axis=0)
        directions = free.T @ whole / np.where(is_new, sizes, np.inf)
        best, found = np.log(FALSE_ALARM / shapes.shape[1] / max(len(self._groups), 1)), None
        for group in self._groups:
            left = _trimmed(group @ free)
            energies = np.square(left @ directions).sum(axis=0)
            index, energy, count = int(energies.argmax()), energies.max(), free.shape[1]
            phase = np.sqrt(energy / max(left.size, 1))
            usual = (np.square(left).sum() - energy) / (count - 1)
            is_large = phase > LEAST_PHASE and energy > excess * usual
            if is_large and (chance := log_chance(left, directions[:, index])) < best:
                best, found = chance, (index, float(phase))
        if found:
            self._remove(rates[:, found[0]])
        return found

    def _remove(self, rates: np.ndarray) -> None:
        along = self._free.T @ (rates @ self._model.whitening)
        if np.linalg.norm(along) > 1e-9:
            self._free = self._free @ np.linalg.qr(along[:, None], mode="complete")[0][:, 1:]


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // MOST_MEMBERS + 1]


def _trimmed(rows: np.ndarray) -> np.ndarray:
    """Without the few largest, so that no one point decides."""
    order = np.argsort(np.square(rows).sum(axis=1))
    return rows[order[: len(rows) - min(OUTLIERS, len(rows) // 25)]]


def log_chance(values: np.ndarray, shape: np.ndarray) -> float:
    """The log of the chance that a random unit vector lies as near to the patterns as `shape` (n).

    The patterns are the first k right singular vectors of `values` (members, n), and the share of
    a random vector that lies in their span is Beta(k/2, (n − k)/2). k = 1, 2, 4, … are tried.
    """
    from scipy.special import betainc

    patterns = np.linalg.svd(values, full_matrices=False)[2]
    counts = 2 ** np.arange(max(int(np.log2(len(patterns))), 1))
    outside = 1 - np.cumsum(np.square(patterns @ shape))[counts - 1]
    chances = betainc((len(shape) - counts) / 2, counts / 2, outside.clip(0, 1))
    return float(np.log(len(counts) * chances.min() + 1e-300))


def choose_motion(histories: Histories, model: PhaseModel) -> tuple[str, dict[str, float]]:
    """The name of the motion model that the histories call for, and each term's RMS phase (rad)."""
    named = [(term, axis.rates) for term, axes in possible_terms(model).items() for axis in axes]
    seen: dict[str, float] = {}
    while named and (
        found := histories.take(np.array([rates for _, rates in named]).T, TERM_EXCESS)
    ):
        term = named.pop(found[0])[0]
        seen.setdefault(term, found[1])
        # Temperatures follow the seasons, and a model has one or the other.
        rival = {"seasonal": "thermal", "thermal": "seasonal"}.get(term)
        named = [each for each in named if each[0] != rival]
    return next(name for name, terms in MOTIONS.items() if set(terms) == set(seen)), seen


def slow_shapes(histories: Histories, model: PhaseModel) -> np.ndarray:
    """(acquisitions, shapes) of the further motion in the histories, each at most 1 in size.

    Tried are polynomials in time, the seasons, and a step between any two dates that lasts.
    """
    days, terms = model.acquisitions.days, possible_terms(model)
    if "velocity" not in terms:
        return np.zeros((len(days), 0))
    curves = np.polynomial.legendre.legvander(2 * (days - days.min()) / np.ptp(days) - 1, CURVES)
    swings = [axis.rates for term in ("seasonal", "thermal") for axis in terms.get(term, [])]
    steps = days[:, None] >= np.unique(days)[3:-2]
    shapes = np.column_stack([curves[:, 1:], *swings, steps])
    taken: list[int] = []
    while len(taken) < MOST_SHAPES and (found := histories.take(shapes, SHAPE_EXCESS)):
        taken.append(found[0])
    return shapes[:, taken] / np.abs(shapes[:, taken]).max(axis=0)
