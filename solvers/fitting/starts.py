"""From the places where an estimator suspects scatterers to the best refined fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple, Optional

import numpy as np

from ..numerics.small_systems import diagonal, energy, gram, solve
from .batch import Batch, Fit
from .refinement import COST_FLOOR, MAX_STEPS, merit, refine, usable

# Improves γ at fixed heights: (batch, steering, γ) → γ.
Polish = Optional[Callable[[Batch, np.ndarray, np.ndarray], np.ndarray]]
# Keeps nearly equal columns from getting huge weights.
RIDGE = 3e-3
# A start is given up when it cannot come this near to the cost of the leader.
RIVAL = 1.05


class Hope(NamedTuple):
    """Costs of each look, above which refining is wasted: on the grid, and in the end."""

    start: np.ndarray
    end: np.ndarray

    def take(self, looks: np.ndarray) -> Hope:
        return Hope(self.start[looks], self.end[looks])


def on_grid(batch: Batch, parameters: np.ndarray, polish: Polish = None) -> Fit:
    """The amplitudes at fixed parameters: the lifted least squares, projected onto rank one."""
    model = batch.model
    steering = batch.steering(parameters)
    columns = np.concatenate([model.basis(steering), model.lift(batch.observed)[None]])
    system = gram(batch.masked(columns))[:-1]
    diagonal(system)[:] *= 1 + RIDGE
    amplitudes = usable(model.amplitudes(solve(system)[:, 0]))
    if polish:
        amplitudes = usable(polish(batch, steering, amplitudes))
    signal = (steering * amplitudes[:, None]).sum(axis=0)
    cost = energy(batch.residual(signal)) + COST_FLOOR * model.observations
    return Fit(parameters, amplitudes, cost, np.zeros(len(batch), bool), np.zeros(len(batch), int))


def best_fit(
    batch: Batch,
    starts: Sequence[np.ndarray],
    keep: int,
    steps: int,
    polish: Polish = None,
    hope: Hope | None = None,
) -> Fit:
    """Give each look's `keep` best starts `steps` steps, and refine the winner to the end.

    A start is (scatterers, parameters, looks), with NaN in the looks for which it has nothing.
    """
    looks = np.arange(len(batch))
    fits, hope = [], hope or Hope(*np.full((2, len(batch)), np.inf))
    for number, start in enumerate(starts):
        fit = on_grid(batch, batch.clipped(np.nan_to_num(start).astype(np.float32)), polish)
        fit.cost[np.isnan(start[:, 0]).any(axis=0)] = np.inf
        fit.start[:], fit.converged = number, fit.cost > hope.start
        fits.append(fit)
    pool = Fit(*(np.concatenate(parts, -1) for parts in zip(*(vars(f).values() for f in fits))))
    merits = merit(batch, pool).reshape(len(fits), -1)
    leaders = []
    for _ in range(min(keep, len(fits))):
        leader = merits.argmin(axis=0)
        leaders.append(pool.take(leader * len(batch) + looks))
        leaders[-1].cost[np.isinf(merits[leader, looks])] = np.inf
        # The same start may have been given twice.
        merits[merits == merits[leader, looks]] = np.inf
    best = leaders[0]
    if len(leaders) > 1:
        best = _refine_found(batch, best, steps, hope.end)
        for other in leaders[1:]:
            # With missing observations, the starts are too rough to be judged early.
            rival = np.where(batch.samples < len(batch.observed), np.inf, best.cost * RIVAL)
            other = _refine_found(batch, other, steps, np.fmin(hope.end, rival))
            better = np.flatnonzero(merit(batch, other) < merit(batch, best))
            best.put(better, other.take(better))
    return _refine_found(batch, best, MAX_STEPS, hope.end)


def _refine_found(batch: Batch, fit: Fit, steps: int, ceiling: np.ndarray) -> Fit:
    pending = np.flatnonzero(np.isfinite(fit.cost) & ~fit.converged)
    if len(pending) == len(batch):
        return refine(batch, fit, steps, ceiling)
    if len(pending):
        fit.put(pending, refine(batch.take(pending), fit.take(pending), steps, ceiling[pending]))
    return fit
