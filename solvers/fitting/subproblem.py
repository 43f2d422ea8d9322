"""The paper's two solvers of the NLS subproblem: minimise f(x) = ½‖(A·x)∘conj(B·x) − b‖².

Here the look is the first axis: A and B are (looks, m, n), b is (looks, m), x is (looks, n).
"""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

import numpy as np

from .batch import Batch


class Subproblem(NamedTuple):
    secondary: np.ndarray
    reference: np.ndarray
    observed: np.ndarray

    def _sides(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ax, bx = _apply(self.secondary, x), _apply(self.reference, x)
        return ax, bx, ax * bx.conj() - self.observed

    def objective(self, x: np.ndarray) -> np.ndarray:
        return 0.5 * (np.abs(self._sides(x)[2]) ** 2).sum(axis=1)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """With respect to (Re x, Im x)."""
        (a, b, _), (ax, bx, misfit) = self, self._sides(x)
        d = _apply(_adjoint(a), misfit * bx) + _apply(_adjoint(b), misfit.conj() * ax)
        return np.concatenate([d.real, d.imag], axis=1)

    def hessian(self, x: np.ndarray) -> np.ndarray:
        (a, b, _), (ax, bx, misfit) = self, self._sides(x)
        c = _weighted(a, np.abs(bx) ** 2, a) + _weighted(b, np.abs(ax) ** 2, b)
        d = _weighted(a, ax * bx, b.conj()) + _weighted(b, ax * bx, a.conj())
        e = _weighted(a, misfit, b) + _weighted(b, misfit.conj(), a)
        plus, minus = c + d + e, c - d + e
        return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bmn,bn->bm", matrices, vectors)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


def _weighted(left: np.ndarray, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    return _adjoint(left) @ (weights[:, :, None] * right)


def trust_region_newton(problem: Subproblem, x: np.ndarray, iterations: int = 10) -> np.ndarray:
    """Each step minimises f's second-order model within a ball whose radius adapts."""
    size = x.shape[1]
    radius: np.ndarray = np.full(len(x), 0.5)
    value = problem.objective(x)
    for _ in range(iterations):
        curvatures, directions = np.linalg.eigh(problem.hessian(x))
        slopes = _apply(_adjoint(directions), problem.gradient(x))
        moves = _within_ball(curvatures, slopes, radius)
        promise = -(moves * (slopes + 0.5 * curvatures * moves)).sum(axis=1)
        step = _apply(directions, moves)
        trial = x + step[:, :size] + 1j * step[:, size:]
        trial_value = problem.objective(trial)
        ratio, length = (value - trial_value) / (promise + 1e-300), np.linalg.norm(moves, axis=1)
        radius = np.where(ratio > 0.75, np.maximum(radius, 2 * length), radius)
        radius = np.where(ratio < 0.25, length / 4 + 1e-12, radius)
        x, value = np.where(ratio[:, None] > 0, trial, x), np.minimum(value, trial_value)
    return x


def _within_ball(curvatures: np.ndarray, slopes: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The model's minimum in the Hessian's eigenbasis, by Newton's method on the dual variable."""
    # The common phase makes one curvature 0 at every solution.
    shifted = curvatures - np.minimum(curvatures[:, :1], 0) + 1e-9
    for _ in range(8):
        moves = -slopes / shifted
        length = np.linalg.norm(moves, axis=1)
        rate = (moves**2 / shifted).sum(axis=1) + 1e-300
        shifted += np.maximum(length**2 / rate * (length / radius - 1), 0)[:, None]
    moves = -slopes / shifted
    # At a saddle point the gradient has no part along the way down, so take it to the edge.
    rest = np.sqrt(np.maximum(radius**2 - (moves[:, 1:] ** 2).sum(axis=1), 0))
    is_saddle = curvatures[:, 0] < -1e-6 * np.abs(curvatures[:, -1])
    moves[:, 0] = np.where(is_saddle, np.copysign(rest, moves[:, 0]), moves[:, 0])
    return moves


def admm(problem: Subproblem, z: np.ndarray, iterations: int = 40) -> np.ndarray:
    """Split x into two copies, each of which has a linear problem. b has unit mean power."""
    a, b, observed = problem
    penalty = float(observed.shape[1])
    loading = penalty * np.eye(z.shape[1])

    def update(matrix: np.ndarray, scale: np.ndarray, data: np.ndarray, pull: np.ndarray) -> Any:
        target = _apply(_adjoint(matrix), scale * data) + pull
        normal = _weighted(matrix, np.abs(scale) ** 2, matrix) + loading
        return np.linalg.solve(normal, target[:, :, None])[:, :, 0]

    multiplier = np.zeros_like(z)
    for _ in range(iterations):
        x = update(a, _apply(b, z), observed, penalty * z - multiplier)
        z = update(b, _apply(a, x), observed.conj(), penalty * x + multiplier)
        multiplier += penalty * (x - z)
    return z


SOLVERS: dict[str, Callable[[Subproblem, np.ndarray], np.ndarray]] = {
    "Trust-region Newton": trust_region_newton,
    "ADMM": admm,
}


def polish(solver: str, batch: Batch, steering: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Solve a multi-master batch's subproblem, starting from `amplitudes`."""
    model: Any = batch.model
    secondary = batch.masked(steering[:, model.secondary].copy())
    sides = (secondary, steering[:, model.reference], batch.observed)
    problem = Subproblem(*(np.ascontiguousarray(side.T, dtype=complex) for side in sides))
    return SOLVERS[solver](problem, amplitudes.T.astype(complex)).T.astype(np.complex64)
