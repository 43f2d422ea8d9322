"""Looking beyond the search's ranges, in the few looks that ask for it.

A scatterer that is too high or too fast still has a steady amplitude. So a look that is steady but
fits badly, or whose residual is steady, is shifted across the search grid once more. A tower in one
corner thus costs the rest of the scene nothing.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..estimators.base import Check
from ..fitting.batch import Batch, Fit
from ..fitting.data_models import SINGLE_MASTER
from ..fitting.search_grid import blocks
from ..fitting.starts import best_fit
from ..geometry.resolution import ambiguity
from .search import RANGES, Found, Search

# How far from the centre to look: m, and mm/year.
REACH = {"height": 500.0, "velocity": 500.0}
# A narrow range would otherwise be copied without end.
MOST_RANGES = 50
# A side lobe of a scatterer leaves at least this share of its power.
POOR_FIT = 0.4
# The log-likelihood that takes a fit past the end of an open range: three standard deviations.
LET_GO = 4.5
# Of each batch, where the strays are only counted.
COUNTED = 8


def dispersion(values: np.ndarray) -> np.ndarray:
    """Of the magnitudes of (rows, looks), without the zeros."""
    size, count = np.abs(values), np.maximum(np.count_nonzero(values, axis=0), 1)
    ratio = np.einsum("mb,mb->b", size, size) * count / (size.sum(axis=0) ** 2 + 1e-30)
    return np.sqrt(np.maximum(ratio - 1, 0))


class Strays:
    """`rate` is the chance that one such look gets a false scatterer."""

    def __init__(self, search: Search, rate: float) -> None:
        self._search, self._rate = search, rate
        model = search.model
        # One look of speckle in a hundred is this steady.
        self._steady = np.clip(0.52 - 0.85 / np.sqrt(model.observations), 0.2, 0.4)
        self._steady *= 2**0.5 if model.is_quadratic else 1

    @cached_property
    def _offsets(self) -> np.ndarray:
        """(offsets, parameters): copies of the grid that tile each range, within one ambiguity."""
        search, offsets = self._search, []
        for index, name in enumerate(search.names):
            if name in REACH and name not in search.unseen:
                repeat = ambiguity(search.seen_rates[index], search.model.has_gauge)
                limit = search.limits[index]
                farthest = min(REACH[name], repeat / 2, MOST_RANGES * limit) - limit
                count = int(np.ceil(farthest / (2 * limit))) if farthest > limit / 2 else 0
                steps = np.outer([-1, 1], farthest * np.arange(1, count + 1) / max(count, 1))
                offsets += [np.eye(len(search.names))[index] * step for step in steps.ravel()]
        return np.array(offsets, dtype=np.float32)

    def __call__(self, found: Found, beyond: Counter[str], check: Check) -> list[Found]:
        """The same looks, with strays fitted where the user has set no limit against it.

        Those that a limit holds back are counted in `beyond`, as "<parameter> <value>".
        """
        search, batch, single = self._search, found.batch, found.fits[0]
        if search.room.any() and search.orders > 1 and len(self._offsets):
            self._let_doubles_go(found)
            if search.model.name == SINGLE_MASTER:
                self._add_far_seconds(found, check)
        is_poor = single.cost > POOR_FIT * batch.samples
        is_stray = _is_pinned(batch, single)
        is_stray[is_poor] = dispersion(batch.observed[:, is_poor]) < self._steady
        looks = np.flatnonzero(is_stray)[: None if search.room.any() else COUNTED]
        if not len(looks) or not len(self._offsets):
            return [found]
        part = found.take(looks)
        near, poor = part.fits[0], np.flatnonzero(is_poor[looks])
        start = near.parameters.copy()
        start[..., poor] = self._peak(found, part.batch.take(poor), check)
        far = self._refined(part.batch, start)
        is_real = self._evidence(part.batch, far, near) > np.where(
            is_poor[looks], self._chance, LET_GO
        )
        shifts = far.parameters[0] * (np.abs(far.parameters[0]) > np.c_[search.limits])
        is_held = search.permitted(part.centres + shifts) != part.centres + shifts
        for index, look in np.argwhere(is_held & is_real):
            value = part.centres[index, look] + shifts[index, look]
            rounded = (np.ceil if shifts[index, look] > 0 else np.floor)(value / 10) * 10
            name = RANGES[search.names[index]][int(shifts[index, look] > 0)]
            beyond[f"{name} {int(rounded)}"] += 1
        moved = np.flatnonzero(is_real & shifts.any(axis=0) & ~is_held.any(axis=0))
        if not len(moved):
            return [found]
        part, shifts = part.take(moved), shifts[:, moved]
        shifted = part.batch.shifted(shifts)
        fits = found.estimator.fits(shifted, check)
        again = Found(part.looks, shifted, fits, found.estimator, part.centres + shifts)
        rest = np.setdiff1d(np.arange(len(batch)), looks[moved])
        return [again, found.take(rest)] if len(rest) else [again]

    def _add_far_seconds(self, found: Found, check: Check) -> None:
        """A tall facade shares its pixel with ground that lies within the range."""
        single, double = found.fits[:2]
        samples = found.batch.samples
        looks = np.flatnonzero((single.cost < 0.75 * samples) & (double.cost > single.cost / 2))
        part = found.take(looks)
        residual = part.batch.residual(part.fits[0].signal(part.batch))
        steady = np.flatnonzero(dispersion(residual) < self._steady)
        if len(steady):
            part = part.take(steady)
            peak = self._peak(part, replace(part.batch, observed=residual[:, steady]), check)
            start = np.concatenate([part.fits[0].parameters, peak])
            self._try_double(found, looks[steady], start, self._chance)

    def _let_doubles_go(self, found: Found) -> None:
        double = found.fits[1]
        looks = np.flatnonzero(
            _is_pinned(found.batch, double) & (double.cost < found.fits[0].cost / 2)
        )
        if len(looks):
            self._try_double(found, looks, double.parameters[..., looks], LET_GO)

    def _try_double(self, found: Found, looks: np.ndarray, start: np.ndarray, least: float) -> None:
        """Take what a start leads to, if it has the `least` evidence and the limits allow it."""
        part, limits = found.take(looks), np.c_[self._search.limits]
        far = self._refined(part.batch, start)
        places = part.centres + far.parameters
        is_held = (self._search.permitted(places) != places) & (np.abs(far.parameters) > limits)
        is_real = self._evidence(part.batch, far, part.fits[1]) > least
        taken = np.flatnonzero(is_real & ~is_held.any(axis=(0, 1)))
        found.fits[1].put(looks[taken], far.take(taken))

    def _peak(self, found: Found, batch: Batch, check: Check) -> np.ndarray:
        """The parameters (1, parameters, looks) of the tallest lobe beyond the ranges."""
        grids = found.estimator.grid
        tallest = np.full(len(batch), -np.inf)
        peak = np.zeros((len(grids.shape), len(batch)), dtype=np.float32)
        for offset in self._offsets if len(batch) else ():
            check()
            # Towers swing with the seasons. Fast ground seldom does, and has far more offsets.
            grid = grids.coarse if offset[0] else grids.first_two
            observed = batch.shifted(offset[:, None]).observed
            for part in blocks(len(batch), grid.size):
                beam = grid.beam(observed[:, part])
                top = beam.argmax(axis=1)
                level = beam[np.arange(len(top)), top]
                is_taller = level > tallest[part]
                tallest[part][is_taller] = level[is_taller]
                peak[:, part][:, is_taller] = offset[:, None] + grid.points[:, top[is_taller]]
        return peak[None]

    def _refined(self, batch: Batch, start: np.ndarray) -> Fit:
        limits = batch.limits + np.abs(self._offsets).max(axis=0)
        return best_fit(replace(batch, limits=limits), [start], 1, 0)

    def _evidence(self, batch: Batch, far: Fit, near: Fit) -> np.ndarray:
        """The log-likelihood of one fit against the other."""
        spare = self._search.spare(len(far.parameters), batch.samples)
        return spare / 2 * np.log(near.cost / far.cost)

    @cached_property
    def _chance(self) -> float:
        """The evidence that the best of all the far places reaches by chance, at the rate."""
        return float(np.log(len(self._offsets) * self._search.lobes / self._rate))


def _is_pinned(batch: Batch, fit: Fit) -> np.ndarray:
    """The fit is good, but ends at a limit."""
    is_at_limit = (np.abs(fit.parameters) >= batch.limits[:, None]).any(axis=(0, 1))
    return is_at_limit & (fit.cost <= POOR_FIT * batch.samples)
