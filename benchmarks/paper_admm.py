"""How many iterations the L1RLS solver takes with each acceleration of ADMM."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sartomo.solvers.estimators.l1rls import lasso
from sartomo.solvers.fitting.admm import Acceleration, Factored

ACCELERATIONS = {
    "Baseline": Acceleration(vary=False, precondition=False, relax=False),
    "Vary": Acceleration(vary=True, precondition=False, relax=False),
    "Precondition": Acceleration(vary=False, precondition=True, relax=False),
    "Relax": Acceleration(vary=False, precondition=False, relax=True),
    "Vary+Relax": Acceleration(vary=True, precondition=False, relax=True),
    "Precondition+Relax": Acceleration(vary=False, precondition=True, relax=True),
    "All three (our default)": Acceleration(),
}
TOLERANCE = 1e-5
LIMIT = 50_000
# λ as a share of the weight at which the solution vanishes: the middle of the paper's path.
SHARE = np.sqrt(0.05 * 0.5)
CURVE_POINTS = 16


class Convergence(NamedTuple):
    """The iterations for each look; and for the last, the objective after some numbers of them."""

    iterations: np.ndarray
    steps: np.ndarray
    objective: np.ndarray


def convergence(looks: np.ndarray, kz: np.ndarray, heights: np.ndarray) -> dict[str, Convergence]:
    """For single-master `looks` (images, looks), at unit power as in Invert."""
    steering = np.exp(1j * np.outer(kz, heights))
    matrix = Factored(steering)
    observed = looks.astype(complex) / np.sqrt(np.mean(np.abs(looks) ** 2, axis=0))
    weights = SHARE * np.abs(steering.conj().T @ observed).max(axis=0)

    def measure(acceleration: Acceleration) -> Convergence:
        options = {"acceleration": acceleration, "tolerance": TOLERANCE, "stride": 1}
        iterations = lasso(matrix, observed, weights, iterations=LIMIT, **options).iterations
        steps = np.unique(np.geomspace(1, iterations[-1], CURVE_POINTS).round().astype(int))
        last, objective = observed[:, -1:], []
        for count in steps:
            gamma = lasso(matrix, last, weights[-1:], iterations=count, **options).solution
            misfit = np.linalg.norm(steering @ gamma - last)
            objective.append(misfit**2 / 2 + weights[-1] * np.abs(gamma).sum())
        return Convergence(iterations, steps, np.array(objective))

    return {name: measure(acceleration) for name, acceleration in ACCELERATIONS.items()}
