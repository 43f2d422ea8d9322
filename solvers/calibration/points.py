"""The looks that may carry the screens, and finding them by their phases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.phasors import unit

# Looks are compared within squares of this side.
SQUARE = 8
# Closer looks may share their speckle, or one scatterer.
APART = 3
# The share of noise that may pass for coherent.
FALSE_ALARM = 0.002
SQUARES_AT_ONCE = 64


class Points(NamedTuple):
    """Candidate looks, in an order that keeps neighbours close.

    A double is γ·exp(j·kz·h)·(1 + ratio·exp(j·kz·gap)) in each image, with |ratio| ≤ 1.
    """

    row: np.ndarray
    col: np.ndarray
    # (points, 2), in units that make a pixel's shorter side 1.
    position: np.ndarray
    # (points, bands): complex with 0 for no data, and rad/m.
    values: np.ndarray
    kz: np.ndarray
    # The phase noise (rad) to expect.
    noise: np.ndarray
    # Of the weaker scatterer; both 0 for a single.
    ratio: np.ndarray
    gap: np.ndarray

    def subset(self, chosen: np.ndarray) -> Points:
        return Points(*(column[chosen] for column in self))

    @property
    def is_double(self) -> np.ndarray:
        return self.ratio != 0

    def lengths(self, arcs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.position[arcs[:, 1]] - self.position[arcs[:, 0]], axis=1)

    def products(self, arcs: np.ndarray) -> np.ndarray:
        """(arcs, bands): each arc's second look times the conjugate of its first."""
        return self.values[arcs[:, 1]] * self.values[arcs[:, 0]].conj()

    def at(self, pixel: tuple[int, int] | None) -> np.ndarray:
        row, col = pixel or (-1, -1)
        return (self.row == row) & (self.col == col)


def best_match(squares: np.ndarray) -> np.ndarray:
    """Each look's highest coherence with another of its square, which is not next to it.

    `squares` is (squares, SQUARE², bands). No height is searched: where scatterers are stable, some
    share theirs with a neighbour, on the ground or on a roof, and those are enough for the screens.
    """
    place = np.indices((SQUARE, SQUARE)).reshape(2, -1)
    apart = np.abs(place[:, :, None] - place[:, None]).max(axis=0) >= APART
    best = np.empty(squares.shape[:2], dtype=np.float32)
    for start in range(0, len(squares), SQUARES_AT_ONCE):
        looks = unit(squares[start : start + SQUARES_AT_ONCE])
        matches = np.abs(looks @ looks.conj().swapaxes(1, 2)) * apart
        best[start : start + SQUARES_AT_ONCE] = matches.max(axis=2) / squares.shape[2]
    return best


def chance_match(phases: int) -> float:
    """The `best_match` that looks of noise with this many free phases hardly reach."""
    return float(np.sqrt(1 - (FALSE_ALARM / SQUARE**2) ** (1 / phases)))


def noise_of(coherence: np.ndarray) -> np.ndarray:
    """The phase noise (rad) of either of two equal looks that have this coherence."""
    return np.sqrt(-np.log(np.clip(coherence, 0.01, 1)))
