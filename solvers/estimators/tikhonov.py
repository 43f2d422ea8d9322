"""Tikhonov: minimise ‖A·γ − g‖² + λ·‖γ‖², for a path of λ from smooth to sharp."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..fitting.admm import Factored
from ..fitting.batch import Batch
from ..numerics.blas import product
from .base import Check, ProfileEstimator

# Shares of the largest eigenvalue of AᴴA.
PATH = np.geomspace(1, 1e-3, 7).astype(np.float32)


class Tikhonov(ProfileEstimator):
    POINT_EFFORT = 0.3

    @cached_property
    def _matrix(self) -> Factored:
        return Factored(self.grid.steering)

    def profiles(self, batch: Batch, check: Check) -> Iterator[np.ndarray]:
        matrix = self._matrix
        projected = product(batch.observed.T, matrix.left.conj())
        for share in PATH:
            gain = matrix.values / (matrix.values**2 + share * matrix.values[0] ** 2)
            yield np.abs(product(projected * gain, matrix.right.conj()))
