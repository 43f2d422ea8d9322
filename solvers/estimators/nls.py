"""Nonlinear least squares: the support with the least residual.

One scatterer is searched on the whole grid, and two on every pair of heights. What would square
the grid is added greedily: a second scatterer with another motion, and a third one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..fitting.batch import Batch, Fit
from ..fitting.search_grid import SearchGrid, blocks
from ..fitting.starts import best_fit, on_grid
from ..numerics.blas import product
from ..numerics.phasors import phasors
from ..numerics.small_systems import power
from .base import Check, Estimator, peaks
from .pair_search import PairSearch, dictionary_bytes

# With motion, heights this far apart in RMS phase (rad) are enough to find the lobes.
COARSE_SPACING = 0.3
LOBES = 3


class NLS(Estimator):
    @property
    def _has_motion(self) -> bool:
        return len(self.grid.shape) > 1

    @property
    def memory(self) -> float:
        grids = 16 * self.grid.rows * self._single_grid.size
        if self.orders == 1:
            return grids
        grids += 8 * self.grid.rows * self._extension_grid.size
        return grids + dictionary_bytes(self.grid.model, self.grid.shape[0])

    @property
    def effort(self) -> float:
        points = self._single_grid.size + (self.orders > 1) * self.grid.shape[0] ** 2 / 2
        points += (self.orders - 1) * 3 * self._extension_grid.size
        fitting = super().effort * (2 if self._has_motion or self.orders > 2 else 1)
        return fitting + points * (0.004 + self.grid.rows / 1e4)

    def fits(self, batch: Batch, check: Check) -> list[Fit]:
        singles = self._singles(batch)
        fits = [best_fit(batch, singles, 2, 2)]
        if self.orders > 1:
            check()
            fits.append(self._double(batch, fits[0], singles))
        if self.orders > 2:
            check()
            starts = self._extended(batch, fits[1]) + self._split(fits[1])
            fits.append(self._exchanged(batch, best_fit(batch, starts, 5, 4, self.polish), 3))
        return fits

    def spectrum(self, batch: Batch, fits: list[Fit], order: int) -> tuple[np.ndarray, np.ndarray]:
        return fits[-1].parameters[:, 0, 0], np.abs(fits[-1].amplitudes[:, 0])

    @cached_property
    def _single_grid(self) -> SearchGrid:
        grid = self.grid
        if not self._has_motion:
            return grid
        step = max(grid.steps[0], min(COARSE_SPACING / grid.rates[0].std(), grid.limits[0] / 2))
        return SearchGrid(grid.model, grid.rates, grid.limits, [step, *grid.steps[1:]])

    def _singles(self, batch: Batch) -> list[np.ndarray]:
        grid = self._single_grid
        beams = (grid.beam(batch.observed[:, part]) for part in blocks(len(batch), grid.size))
        if self._has_motion:
            found = [_strongest(grid, beam) for beam in beams]
        else:
            found = [grid.points[None, :, beam.argmax(axis=1)] for beam in beams]
        return list(np.concatenate(found, axis=-1)[:, None])

    def _double(self, batch: Batch, single: Fit, singles: list[np.ndarray]) -> Fit:
        starts = self._pairs(batch, single.parameters)
        if not self._has_motion:
            # Without a gauge, the amplitudes on the grid are exact, and so is the starts' ranking.
            double = best_fit(batch, starts, 1 + batch.model.has_gauge, 2, self.polish)
            gappy = np.flatnonzero(batch.samples < batch.model.observations)
            if len(gappy):
                double.put(gappy, self._mended(batch.take(gappy), double.take(gappy)))
            return double
        # The best single can be a ghost, where the side lobes of two scatterers meet.
        runner_up = np.where(single.start == 1, singles[0], singles[1])
        starts += self._extended(batch, single) + self._extended(batch, on_grid(batch, runner_up))
        return self._exchanged(batch, best_fit(batch, starts, 4, 3, self.polish), 1)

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

    def _exchanged(self, batch: Batch, fit: Fit, count: int) -> Fit:
        """The fit, after each of its first `count` scatterers was searched anew beside the rest."""
        starts = []
        for index in range(count):
            rest = [np.delete(values, index, axis=0) for values in (fit.parameters, fit.amplitudes)]
            starts += self._extended(batch, replace(fit, parameters=rest[0], amplitudes=rest[1]))
        fit.improve(best_fit(batch, starts, 2 * count, 3, self.polish))
        return fit

    @cached_property
    def _pair_search(self) -> PairSearch:
        return PairSearch(self.grid.model, self.grid.rates[0], self.grid.axes[0])

    def _pairs(self, batch: Batch, anchor: np.ndarray) -> list[np.ndarray]:
        """Pairs of heights that share the motion of `anchor`, one scatterer's parameters.

        The look is first shifted so that the anchor lies exactly on the grid. Otherwise a strong
        scatterer's distance to the grid, or the look's own kz, would hide a weak one.
        """
        heights = self.grid.axes[0]
        spacing = heights[1] - heights[0]
        nearest = heights[0] + np.round((anchor[0, 0] - heights[0]) / spacing) * spacing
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
        found = [
            _strongest(grid, power(product(pull[:, part].T.conj(), grid.steering)))
            for part in blocks(len(batch), grid.size)
        ]
        starts = []
        for added in np.concatenate(found, axis=-1):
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


def _strongest(grid: SearchGrid, profile: np.ndarray) -> np.ndarray:
    """The tops of the best lobes, (LOBES, parameters, looks). With motion, one for each motion."""
    if len(grid.shape) == 1:
        return peaks(grid.shape, grid.points, profile, LOBES)
    cube = profile.reshape(len(profile), grid.shape[0], -1)
    motion = peaks(grid.shape[1:], np.arange(cube.shape[2])[None], cube.max(axis=1), LOBES)[:, 0]
    # Where there are fewer lobes, the first stands in; without any, zero motion does.
    motion[0, np.isnan(motion[0])] = cube.shape[2] // 2
    motion = np.where(np.isnan(motion), motion[0], motion).astype(int)
    height = cube[np.arange(len(cube)), :, motion].argmax(axis=-1)
    return grid.points[:, height * cube.shape[2] + motion].transpose(1, 0, 2)
