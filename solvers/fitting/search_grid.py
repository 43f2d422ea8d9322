"""The grid of heights and motions on which estimators search."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..numerics.phasors import phasors
from .data_models import DataModel

# The RMS phase (rad) between neighbouring motions. Half of it costs a peak 9 % of its power.
MOTION_SPACING = 0.6
# Numbers in a (looks × grid) array that stays in the processor's cache.
BLOCK = 500_000
WHOLE = slice(None)


def motion_steps(rates: Sequence[np.ndarray], limits: Sequence[float]) -> list[float]:
    """Steps that divide each limit, so that the grid holds zero motion."""
    return [
        limit / max(np.ceil(limit * rate.std() / MOTION_SPACING), 1)
        for rate, limit in zip(rates, limits)
    ]


def blocks(looks: int, width: int) -> Iterator[slice]:
    """Slices of looks, each small enough to be multiplied with `width` grid points at once."""
    size = max(BLOCK // width, 16)
    return (slice(start, start + size) for start in range(0, looks, size))


class SearchGrid:
    """Every combination of a height and the motion parameters, for one kz.

    `rates`, `limits` and `steps` have an entry per parameter, the height first.
    """

    def __init__(
        self,
        model: DataModel,
        rates: Sequence[np.ndarray],
        limits: Sequence[float],
        steps: Sequence[float],
    ) -> None:
        self.model, self.rates, self.limits, self.steps = model, rates, limits, steps
        # Nothing is allocated here, so that a grid's size can be judged before it is used.
        self.shape = tuple(
            math.ceil(min(2 * limit / step, 1e15) - 1e-6) + 1 for limit, step in zip(limits, steps)
        )
        self.size = math.prod(self.shape)
        self.rows = max(len(rates[0]), model.observations)

    @cached_property
    def axes(self) -> list[np.ndarray]:
        return [
            np.linspace(-limit, limit, length, dtype=np.float32)
            for limit, length in zip(self.limits, self.shape)
        ]

    def thinned(self, spacing: float) -> SearchGrid:
        """With heights this far apart in RMS phase (rad), if they are closer now."""
        step = max(self.steps[0], min(spacing / self.rates[0].std(), self.limits[0] / 2))
        return SearchGrid(self.model, self.rates, self.limits, [step, *self.steps[1:]])

    @cached_property
    def coarse(self) -> SearchGrid:
        """With heights as far apart as the motions are, which is enough to find one lobe."""
        return self.thinned(MOTION_SPACING)

    @cached_property
    def first_two(self) -> SearchGrid:
        """The coarse grid of the height and the first motion, with any other motion at 0."""
        limits = [*self.limits[:2], *[0] * (len(self.limits) - 2)]
        return SearchGrid(self.model, self.rates, limits, self.coarse.steps)

    @cached_property
    def points(self) -> np.ndarray:
        """(parameters, grid)"""
        return np.stack(np.meshgrid(*self.axes, indexing="ij")).reshape(len(self.axes), -1)

    @cached_property
    def steering(self) -> np.ndarray:
        """(rows of the signal, grid). Neighbouring points lie together in memory."""
        return phasors(self.points.T @ np.array(self.rates, dtype=np.float32)).T

    @cached_property
    def _matched(self) -> np.ndarray:
        return np.asfortranarray(self.model.beam_inputs(self.model.predict(self.steering)))

    def beam(self, observed: np.ndarray, points: slice = WHOLE) -> np.ndarray:
        """|γ|² of a single scatterer at each of the grid's `points`, (looks, points)."""
        return self.model.beam(self._matched[:, points], self.model.beam_inputs(observed))
