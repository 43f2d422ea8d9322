"""ℓ1-regularised least squares: minimise ½‖A·γ − g‖² + λ·‖γ‖₁, by ADMM."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..fitting.admm import PATH, Acceleration, Factored, shrinkage
from ..fitting.batch import Batch
from ..numerics.blas import product
from ..numerics.small_systems import energy
from .base import Check, ProfileEstimator

# The path only has to show the lobes; the off-grid correction gives the digits.
PATH_TOLERANCE = 3e-3
PATH_ITERATIONS = 100
DEFAULT = Acceleration()


class Lasso(NamedTuple):
    """`solution` and its scaled `multiplier` are (grid, looks); the rest is per look."""

    solution: np.ndarray
    multiplier: np.ndarray
    penalty: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray


def lasso(
    matrix: Factored,
    observed: np.ndarray,
    weight: np.ndarray,
    start: Lasso | None = None,
    acceleration: Acceleration = DEFAULT,
    tolerance: float = PATH_TOLERANCE,
    iterations: int = PATH_ITERATIONS,
    stride: int = 5,
) -> Lasso:
    """Solve for observations (rows, looks) and a λ per look. A's entries have magnitude 1.

    Every `stride` iterations, looks stop whose primal and dual residuals are below `tolerance`
    times the norms of the solution and of the multiplier.
    """
    real = observed.real.dtype
    looks = np.arange(observed.shape[1])
    target = matrix.values[:, None] * product(matrix.left.conj().T, observed)
    squares = matrix.values[:, None] ** 2
    # All columns have one norm, so the diagonal preconditioner ‖column‖² is one number.
    penalty = np.full(len(looks), len(observed) if acceleration.precondition else 1, real)
    empty = np.zeros((matrix.right.shape[1], len(looks)), dtype=observed.dtype)
    result = Lasso(empty, empty.copy(), penalty.copy(), 0 * looks, np.zeros(len(looks), bool))
    z, u, penalty = (values.copy() for values in (start or result)[:3])
    beta = acceleration.relaxation
    for done in range(stride, iterations + stride, stride):
        for _ in range(stride):
            previous, x = z, z - u
            reduced = (target - squares * product(matrix.right, x)) / (squares + penalty)
            x += product(matrix.right_adjoint, reduced)
            u = u + beta * x + (1 - beta) * z
            z = u * shrinkage(np.abs(u), weight / penalty)
            u -= z
        primal, change = energy(x - z), energy(z - previous)
        converged = (primal <= tolerance**2 * energy(z)) & (change <= tolerance**2 * energy(u))
        ended = converged | (done >= iterations)
        for values, new in zip(result, (z, u, penalty, np.full(len(looks), done), converged)):
            values[..., looks[ended]] = new[..., ended]
        if ended.all():
            break
        factor = acceleration.balanced(penalty, primal, penalty**2 * change)
        z, u, target, weight, penalty, looks = (
            values.compress(~ended, axis=-1)
            for values in (z, u / factor, target, weight, penalty * factor, looks)
        )
    return result


class L1RLS(ProfileEstimator):
    POINT_EFFORT = 15

    @cached_property
    def _matrix(self) -> Factored:
        return Factored(self.grid.steering)

    def profiles(self, batch: Batch, check: Check) -> Iterator[np.ndarray]:
        vanishing = np.abs(product(batch.observed.T.conj(), self.grid.steering)).max(axis=1) + 1e-6
        state = None
        for share in PATH:
            check()
            state = lasso(self._matrix, batch.observed, share * vanishing, state)
            yield np.abs(state.solution).T
