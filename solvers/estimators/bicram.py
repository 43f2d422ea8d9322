"""BiCRAM: bi-convex relaxation and alternating minimisation of the multi-master model.

    minimise ½‖(R·γ)∘conj(S·θ) − g‖² + λ₁/2·‖γ − θ‖² + λ₂·‖(γ θ)‖₁,₂

R and S steer the secondary and the reference images. With one of γ and θ fixed, the problem is
convex in the other, and ADMM solves it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..fitting.admm import PATH, RELAXATION, Factored, shrinkage
from ..fitting.batch import Batch
from ..numerics.blas import product
from ..numerics.small_systems import energy, power
from .base import Check, ProfileEstimator

COUPLING = 1.0  # λ₁, for looks of unit power
FIRST_ROUNDS = 20
ROUNDS = 6
INNER_STEPS = 10


class HalfStep:
    """Minimises ½‖diag(d)·A·x − b‖² + λ₁/2·‖x − u‖² + λ₂·‖(x u)‖₁,₂ over x, from a warm start."""

    def __init__(self, matrix: Factored, observed: np.ndarray, start: np.ndarray) -> None:
        self._matrix, self._observed = matrix, observed
        self._tall = matrix.left * matrix.values
        outer = self._tall.conj()[:, :, None] * self._tall[:, None]
        self._outer = outer.reshape(len(outer), -1)
        self._split = np.stack([start, start])
        self._multiplier = np.zeros_like(self._split)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return product(self._tall, product(self._matrix.right, x))

    def __call__(
        self, scale: np.ndarray, other: np.ndarray, weight: np.ndarray, steps: int = INNER_STEPS
    ) -> np.ndarray:
        """`scale` is d (observations, looks), `other` is u (grid, looks), `weight` is λ₂."""
        matrix, beta = self._matrix, RELAXATION
        # The diagonal preconditioner, ‖column‖², is the same for all columns of a look.
        penalty = np.maximum(energy(scale), 1)
        loading = COUPLING + penalty
        # By the matrix inversion lemma, x = v + Vᴴ·(G + loading)⁻¹·(c − G·V·v).
        normal = product(power(scale).T, self._outer).reshape(len(penalty), len(matrix.values), -1)
        normal += loading[:, None, None] * np.eye(len(matrix.values), dtype=loading.dtype)
        inverse = np.ascontiguousarray(np.linalg.inv(normal).transpose(1, 2, 0))
        target = product(self._tall.conj().T, scale.conj() * self._observed)
        pulled, share, threshold = other * (COUPLING / loading), penalty / loading, weight / penalty
        z, u = self._split, self._multiplier / penalty
        pushed = beta * other
        for _ in range(steps):
            x = (z[0] - u[0]) * share + pulled
            reduced = product(matrix.right, x)
            solved = (inverse * (target + loading * reduced)).sum(axis=1)
            x += product(matrix.right_adjoint, solved - reduced)
            u += (1 - beta) * z
            u[0] += beta * x
            u[1] += pushed
            z = u * shrinkage(np.sqrt(power(u).sum(axis=0)), threshold)
            u -= z
        self._split, self._multiplier = z, u * penalty
        return z[0]


class BiCRAM(ProfileEstimator):
    POINT_EFFORT = 30

    @cached_property
    def _steering(self) -> tuple[np.ndarray, np.ndarray]:
        steering, model = self.grid.steering, self.grid.model
        return steering[model.secondary], steering[model.reference]  # type: ignore[attr-defined]

    @cached_property
    def _matrices(self) -> tuple[Factored, ...]:
        return tuple(Factored(steering) for steering in self._steering)

    def profiles(self, batch: Batch, check: Check) -> Iterator[np.ndarray]:
        observed, (secondary, reference) = batch.observed, self._steering
        gamma = (secondary.conj() * reference).T @ observed
        # The paper's start is not scale-free. Let it predict the look's power.
        gamma /= np.abs(gamma).max(axis=0) + 1e-12
        predicted = energy((secondary @ gamma) * (reference @ gamma).conj()) + 1e-12
        gamma *= (energy(observed) / predicted) ** 0.25
        vanishing = 1e-6 + np.maximum(
            *(np.abs(steering.conj().T @ observed).max(axis=0) for steering in self._steering)
        )
        to_gamma = HalfStep(self._matrices[0], observed, gamma)
        to_theta = HalfStep(self._matrices[1], observed.conj(), gamma)
        # From dense to sparse: a scatterer that has vanished does not come back, as 0 is critical.
        for index, share in enumerate(PATH[::-1]):
            weight = share * vanishing
            for _ in range(ROUNDS if index else FIRST_ROUNDS):
                check()
                theta = to_theta(batch.masked(to_gamma.forward(gamma).conj()), gamma, weight)
                gamma = to_gamma(batch.masked(to_theta.forward(theta).conj()), theta, weight)
            yield np.abs(gamma).T
