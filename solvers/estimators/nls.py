"""Nonlinear least squares: the support with the least residual.

One scatterer is searched on the whole grid, and two on every pair of heights. What would square
the grid is added greedily: a second scatterer with another motion, and a third one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..batch import Batch, Fit
from ..phasors import phasors
from ..search_grid import SearchGrid, blocks
from ..small_systems import power
from ..starts import best_fit
from .base import Check, Estimator, peaks
from .pair_search import PairSearch


class NLS(Estimator):
    def fits(self, batch: Batch, orders: int, check: Check) -> list[Fit]:
        fits = [best_fit(batch, [self._single(batch)], 1, 0)]
        has_motion = len(self.grid.axes) > 1
        if orders > 1:
            check()
            starts = self._pairs(batch, fits[0])
            if has_motion:
                starts += self._extended(batch, fits[0])
            # Without a gauge, the amplitudes on the grid are exact, and so is the starts' ranking.
            keep = 4 if has_motion else 1 + batch.model.has_gauge
            fits.append(best_fit(batch, starts, keep, 3 if has_motion else 2, self.polish))
            if has_motion:
                check()
                self._exchange(batch, fits[1])
        if orders > 2:
            check()
            starts = self._extended(batch, fits[1]) + self._split(fits[1])
            fits.append(best_fit(batch, starts, 5, 4, self.polish))
        return fits

    def spectrum(self, batch: Batch, fits: list[Fit], order: int) -> tuple[np.ndarray, np.ndarray]:
        return fits[-1].parameters[:, 0, 0], np.abs(fits[-1].amplitudes[:, 0])

    def _single(self, batch: Batch) -> np.ndarray:
        best = [
            self.grid.beam(batch.observed[:, part]).argmax(axis=1)
            for part in blocks(len(batch), self.grid.size)
        ]
        return self.grid.points[None, :, np.concatenate(best)]

    @cached_property
    def _pair_search(self) -> PairSearch:
        return PairSearch(self.grid.model, self.grid.rates[0], self.grid.axes[0])

    def _pairs(self, batch: Batch, single: Fit) -> list[np.ndarray]:
        """Pairs of heights that share the single's motion.

        The look is first shifted so that the single lies exactly on the grid. Otherwise a strong
        scatterer's distance to the grid, or the look's own kz, would hide a weak one.
        """
        heights, anchor = self.grid.axes[0], single.parameters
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
        grid = self.grid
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
            self._strongest(grid, power(pull[:, part].T.conj() @ grid.steering))
            for part in blocks(len(batch), grid.size)
        ]
        starts = []
        for added in np.concatenate(found, axis=-1):
            start = np.concatenate([fit.parameters, origin + added])
            # Bring all within the limits together, which keeps their differences.
            start[:, 1:] += (batch.clipped(start) - start)[-1, 1:]
            starts.append(start)
        return starts

    @staticmethod
    def _strongest(grid: SearchGrid, profile: np.ndarray) -> np.ndarray:
        """The best height of each of the three best lobes in motion; or in height, without."""
        if len(grid.shape) == 1:
            return peaks(grid.shape, grid.points, profile, 3)
        cube = profile.reshape(len(profile), grid.shape[0], -1)
        motions = np.arange(cube.shape[2])[None]
        motion = peaks(grid.shape[1:], motions, cube.max(axis=1), 3)[:, 0]
        motion = np.nan_to_num(motion).astype(int)
        height = cube[np.arange(len(cube)), :, motion].argmax(axis=-1)
        return grid.points[:, height * cube.shape[2] + motion].transpose(1, 0, 2)

    def _exchange(self, batch: Batch, double: Fit) -> None:
        """Search the first scatterer again beside the second: the single may have been a ghost."""
        kept = replace(double, parameters=double.parameters[1:], amplitudes=double.amplitudes[1:])
        rival = best_fit(batch, self._extended(batch, kept), 2, 3, self.polish)
        double.improve(np.arange(len(batch)), rival)

    def _split(self, fit: Fit) -> list[np.ndarray]:
        """The fit, with one of its scatterers as two close ones."""
        starts = []
        for index in range(len(fit.parameters)):
            start = np.concatenate([fit.parameters, fit.parameters[index : index + 1]])
            start[[index, -1], 0] += np.array([[-0.5], [0.5]]) / self.grid.rates[0].std()
            starts.append(start)
        return starts
