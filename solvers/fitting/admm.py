"""What the ADMM solvers share: the accelerations, the factored system and the shrinkage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The paper's path: shares of the weight at which the solution vanishes, from sparse to dense.
PATH = np.geomspace(0.5, 0.05, 11).astype(np.float32)
RELAXATION = 1.8
# The penalty doubles or halves when one residual is this many times the other.
IMBALANCE = 10


@dataclass(frozen=True)
class Acceleration:
    """With all off, the penalty is 1. The default, all on, is measured in docs/paper.md.

    The preconditioner is a column's squared norm. The paper prints its inverse, which is Pock and
    Chambolle's step size; as a penalty, that slows ADMM down.
    """

    vary: bool = True
    precondition: bool = True
    relax: bool = True

    @property
    def relaxation(self) -> float:
        return RELAXATION if self.relax else 1.0

    def balanced(self, penalty: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """The factor by which the penalty changes, given the squares of both residuals."""
        factor = np.ones_like(penalty)
        if self.vary:
            factor[primal > IMBALANCE**2 * dual] = 2
            factor[dual > IMBALANCE**2 * primal] = 0.5
        return factor


class Factored:
    """A matrix (observations, grid) as left·diag(values)·right, without its null space.

    The matrix inversion lemma then turns each grid-sized system into one of this small rank.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        left, values, right = np.linalg.svd(matrix.astype(complex), full_matrices=False)
        rank = np.count_nonzero(values > 1e-4 * values[0])
        self.left = left[:, :rank].astype(matrix.dtype)
        self.values = values[:rank].astype(matrix.real.dtype)
        self.right = right[:rank].astype(matrix.dtype)
        self.right_adjoint = np.ascontiguousarray(self.right.conj().T)


def shrinkage(size: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """(1 − threshold/size)₊, the factor in the proximal steps of the ℓ1 and ℓ1,2 norms."""
    return 1 - threshold / np.maximum(size, threshold)
