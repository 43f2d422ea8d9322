"""Nonlinear least squares: the support with the least residual.

One scatterer is searched on the whole grid, and two on every pair of heights. What would square
the grid is added greedily: a second scatterer with another motion or, in a wide range, far from the
first; and a third one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Callable

import numpy as np

from ..fitting.batch import Batch, Fit
from ..fitting.search_grid import MOTION_SPACING, WHOLE, SearchGrid, blocks
from ..fitting.starts import Hope, best_fit, on_grid
from ..numerics.blas import product
from ..numerics.phasors import phasors
from ..numerics.small_systems import power
from .base import Check, Estimator, peaks
from .pair_search import PairSearch, dictionary_bytes

LOBES = 3
# The most heights whose pairs are all searched, and their least distance in RMS phase (rad).
PAIR_HEIGHTS, PAIR_SPACING = 161, 0.12
# Of the gain that a double needs, it shows at least this share on the grid.
ON_GRID = 0.4
# Two scatterers that are not close explain at most this many times what the best one does.
TWO_OVER_ONE = 2.4
# A double that leaves more of the power than this may have missed, and is searched again.
DOUBTFUL = 0.2


class NLS(Estimator):
    @property
    def _has_motion(self) -> bool:
        return len(self.grid.shape) > 1

    @cached_property
    def _pair_heights(self) -> np.ndarray:
        """The grid's heights; of too many, those within a window about the best single."""
        grid = self.grid
        if grid.shape[0] <= PAIR_HEIGHTS:
            return grid.axes[0]
        step = max(grid.steps[0], PAIR_SPACING / grid.rates[0].std())
        reach = min(step * (PAIR_HEIGHTS // 3), grid.limits[0])
        return np.linspace(-reach, reach, 2 * math.ceil(reach / step) + 1, dtype=np.float32)

    @property
    def _is_windowed(self) -> bool:
        return bool(self._pair_heights[-1] < 0.999 * self.grid.limits[0])

    @property
    def memory(self) -> float:
        grids = 16 * self.grid.rows * self._single_grid.size
        if self.orders == 1:
            return grids
        grids += 8 * self.grid.rows * self._extension_grid.size
        return grids + dictionary_bytes(self.grid.model, len(self._pair_heights))

    @property
    def effort(self) -> float:
        points = self._single_grid.size + (self.orders > 1) * len(self._pair_heights) ** 2 / 2
        points += (self.orders - 1) * 3 * self._extension_grid.size
        fitting = super().effort * (2 if self._has_motion or self.orders > 2 else 1)
        return fitting + points * (0.004 + self.grid.rows / 1e4)

    def fits(self, batch: Batch, check: Check, prices: Sequence[float] = ()) -> list[Fit]:
        singles = self._singles(batch)
        fits = [best_fit(batch, singles, 2, 2)]
        if self.orders > 1:
            check()
            fits.append(self._double(batch, fits[0], singles, _hope(batch, fits[0], prices)))
        if self.orders > 2:
            check()
            starts = self._extended(batch, fits[1]) + self._split(fits[1])
            fits.append(self._exchanged(batch, best_fit(batch, starts, 5, 4, self.polish), 3))
        return fits

    def spectrum(self, batch: Batch, fits: list[Fit], order: int) -> tuple[np.ndarray, np.ndarray]:
        return fits[-1].parameters[:, 0, 0], np.abs(fits[-1].amplitudes[:, 0])

    @cached_property
    def _single_grid(self) -> SearchGrid:
        if not self._has_motion:
            return self.grid
        # With a gauge the cost is not quadratic, and a fit needs a nearer start.
        return (
            self.grid.thinned(MOTION_SPACING / 2) if self.grid.model.has_gauge else self.grid.coarse
        )

    def _singles(self, batch: Batch) -> list[np.ndarray]:
        grid = self._single_grid
        if self._has_motion or self._is_windowed:
            return list(_strongest(grid, grid.beam, batch.observed)[:, None])
        beams = (grid.beam(batch.observed[:, part]) for part in blocks(len(batch), grid.size))
        return [grid.points[None, :, np.concatenate([beam.argmax(axis=1) for beam in beams])]]

    def _double(self, batch: Batch, single: Fit, singles: list[np.ndarray], hope: Hope) -> Fit:
        starts, is_linear = self._pairs(batch, single.parameters), not batch.model.has_gauge
        if not self._has_motion and not self._is_windowed:
            # Without a gauge, the amplitudes on the grid are exact, and so is the starts' ranking.
            double = best_fit(batch, starts, 2 - is_linear, 2, self.polish, hope)
            gappy = np.flatnonzero(batch.samples < batch.model.observations)
            if len(gappy):
                double.put(gappy, self._mended(batch.take(gappy), double.take(gappy)))
            return double
        samples = batch.samples
        could_pass = samples - TWO_OVER_ONE * (samples - single.cost) < hope.end
        looks = np.flatnonzero(could_pass | (not is_linear))
        far = np.full((LOBES, *starts[0].shape), np.nan, dtype=np.float32)
        if len(looks):
            far[..., looks] = self._extended(batch.take(looks), single.take(looks))
        double = best_fit(batch, [*starts, *far], 4, 3, self.polish, hope)
        # The best single can be a ghost, where the side lobes of two scatterers meet.
        may_be_ghost = could_pass & (single.cost > 2 * DOUBTFUL * samples)
        looks = np.flatnonzero(may_be_ghost & (double.cost > DOUBTFUL * samples) | (not is_linear))
        if len(looks):
            part, fit, hope = batch.take(looks), double.take(looks), hope.take(looks)
            runner_up = np.where(single.start == 1, singles[0], singles[1])[..., looks]
            starts = self._extended(part, on_grid(part, runner_up))
            # A seasonal swing has aliases at one cycle a year, which may take the first places.
            for other in (runner_up, singles[2][..., looks]):
                starts += self._pairs(part, other)
            fit.improve(best_fit(part, starts, 3, 3, self.polish, hope))
            double.put(looks, self._exchanged(part, fit, 1, hope))
        return double

    def _mended(self, batch: Batch, double: Fit) -> Fit:
        """The pair search took missing observations for zeros. Fill them in, and search again."""
        double = self._exchanged(batch, double, 2)
        predicted = batch.model.predict(double.signal(batch))
        filled = replace(batch, observed=np.where(batch.observed == 0, predicted, batch.observed))
        starts = self._pairs(filled, double.parameters[:1]) + self._pairs(
            batch, double.parameters[1:]
        )
        double.improve(best_fit(batch, starts, 4, 5, self.polish))
        return double

    def _exchanged(self, batch: Batch, fit: Fit, count: int, hope: Hope | None = None) -> Fit:
        """The fit, after each of its first `count` scatterers was searched anew beside the rest."""
        starts = []
        for index in range(count):
            rest = [np.delete(values, index, axis=0) for values in (fit.parameters, fit.amplitudes)]
            starts += self._extended(batch, replace(fit, parameters=rest[0], amplitudes=rest[1]))
        fit.improve(best_fit(batch, starts, 2 * count, 3, self.polish, hope))
        return fit

    @cached_property
    def _pair_search(self) -> PairSearch:
        return PairSearch(self.grid.model, self.grid.rates[0], self._pair_heights)

    def _pairs(self, batch: Batch, anchor: np.ndarray) -> list[np.ndarray]:
        """Pairs of heights that share the motion of `anchor`, one scatterer's parameters.

        The look is first shifted so that the anchor lies exactly on the grid. Otherwise a strong
        scatterer's distance to the grid, or the look's own kz, would hide a weak one.
        """
        heights = self._pair_heights
        spacing = heights[1] - heights[0]
        nearest = heights[0] + np.round((anchor[0, 0] - heights[0]) / spacing) * spacing
        nearest *= not self._is_windowed
        shift = self.grid.rates[0].astype(np.float32)[:, None] * nearest - batch.phases(anchor)[0]
        starts = []
        for pair in self._pair_search(batch.observed * batch.model.predict(phasors(shift))):
            start = np.repeat(anchor, 2, axis=0)
            start[:, 0] += pair - nearest
            starts.append(start)
        return starts

    @cached_property
    def _extension_grid(self) -> SearchGrid:
        """With a gauge, the cross terms show differences of motion, which reach twice as far."""
        grid = self._single_grid
        if not grid.model.has_gauge:
            return grid
        limits = [grid.limits[0], *(2 * limit for limit in grid.limits[1:])]
        return SearchGrid(grid.model, grid.rates, limits, grid.steps)

    def _extended(self, batch: Batch, fit: Fit) -> list[np.ndarray]:
        """The fit, plus a scatterer where one would lower the residual fastest."""
        grid, signal = self._extension_grid, fit.signal(batch)
        pull = batch.model.back_project(batch.residual(signal), signal)
        origin = np.zeros_like(fit.parameters[:1])
        if batch.model.has_gauge:
            origin[:, 1:] = fit.parameters[:1, 1:]
            pull *= batch.steering(-origin)[0]

        def strength(values: np.ndarray, points: slice) -> np.ndarray:
            return power(product(values.T.conj(), grid.steering[:, points]))

        starts = []
        for added in _strongest(grid, strength, pull):
            start = np.concatenate([fit.parameters, origin + added])
            # Bring all within the limits together, which keeps their differences.
            start[:, 1:] += (batch.clipped(start) - start)[-1, 1:]
            starts.append(start)
        return starts

    def _split(self, fit: Fit) -> list[np.ndarray]:
        """The fit, with one of its scatterers as two close ones."""
        starts = []
        for index in range(len(fit.parameters)):
            start = np.concatenate([fit.parameters, fit.parameters[index : index + 1]])
            start[[index, -1], 0] += np.array([[-0.5], [0.5]]) / self.grid.rates[0].std()
            starts.append(start)
        return starts


def _hope(batch: Batch, single: Fit, prices: Sequence[float]) -> Hope:
    """Only where two is the highest order, since a third scatterer builds on the best two."""
    end = start = np.full(len(batch), np.inf)
    if len(prices) == 2:
        end = np.minimum(single.cost, batch.samples * np.exp(-prices[0])) * np.exp(-prices[1])
        if not batch.model.has_gauge:
            start = single.cost * (end / single.cost) ** ON_GRID
    is_whole = batch.samples == batch.model.observations
    return Hope(np.where(is_whole, start, np.inf), np.where(is_whole, end, np.inf))


def _strongest(
    grid: SearchGrid, profile: Callable[[np.ndarray, slice], np.ndarray], values: np.ndarray
) -> np.ndarray:
    """The tops of the best lobes, (LOBES, parameters, looks). With motion, one for each motion.

    `profile` gives (looks, points) for some looks of `values` (rows, looks) and some of the grid.
    """
    heights, looks = grid.shape[0], values.shape[1]
    if len(grid.shape) == 1:
        profiles = (profile(values[:, part], WHOLE) for part in blocks(looks, heights))
        return np.concatenate([peaks(grid.shape, grid.points, p, LOBES) for p in profiles], axis=-1)
    motions, found = grid.size // heights, []
    for part in blocks(looks, 4 * motions):
        # A height at a time, which keeps the products large and their results in the cache.
        top = profile(values[:, part], slice(motions))
        height = np.zeros(top.shape, dtype=np.int32)
        for index in range(1, heights):
            level = profile(values[:, part], slice(index * motions, (index + 1) * motions))
            np.maximum(height, (level > top) * np.int32(index), out=height)
            np.maximum(top, level, out=top)
        motion = peaks(grid.shape[1:], np.arange(motions)[None], top, LOBES)[:, 0]
        # Where there are fewer lobes, the first stands in; without any, zero motion does.
        motion[0, np.isnan(motion[0])] = motions // 2
        motion = np.where(np.isnan(motion), motion[0], motion).astype(int)
        found.append(grid.points[:, height[np.arange(len(top)), motion] * motions + motion])
    return np.concatenate(found, axis=-1).transpose(1, 0, 2)
