"""The test case: the twin's 31 images, sequential pairs, and heights of ±30 m in 1 m steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.resolution import rayleigh
from sartomo.solvers.geometry.strategies import STRATEGIES
from sartomo.solvers.inversion.inverter import Inversion
from sartomo.solvers.inversion.settings import Settings
from sartomo.solvers.simulation.trials import noisy_images, spaced_heights
from sartomo.solvers.simulation.twin import munich_twin

TWIN = munich_twin()
HEIGHTS = {"height_min": -30, "height_max": 30, "height_step": 1}
# The scatterers stay this far (m) within the range.
REACH = 22.5


def inversion(
    data_model: str,
    method: str = "NLS",
    strategy: str = "Sequential pairs",
    images: Acquisitions = TWIN,
    **settings: Any,
) -> Inversion:
    graph = None if data_model == "Single-master" else STRATEGIES[strategy](images)
    return Inversion(images, graph, Settings(method, data_model, **{**HEIGHTS, **settings}))


def mixed_looks(count: int, rng: np.random.Generator) -> np.ndarray:
    """A third each of noise, singles, and doubles one Rayleigh apart, at 10 dB, shuffled."""
    parts = [
        spaced_heights(order, rayleigh(TWIN.kz), REACH, count // 3 + 1, rng) for order in range(3)
    ]
    values = np.hstack([noisy_images(TWIN.kz[:, None], part, 10, rng) for part in parts])
    return values[:, rng.permutation(values.shape[1])[:count]].copy()
