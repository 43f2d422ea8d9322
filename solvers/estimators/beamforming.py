"""Beamforming: the amplitude of one scatterer at each grid point, in closed form."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..fitting.batch import Batch
from .base import Check, ProfileEstimator


class Beamforming(ProfileEstimator):
    POINT_EFFORT = 0.04

    def profiles(self, batch: Batch, check: Check) -> Iterator[np.ndarray]:
        yield np.sqrt(np.maximum(self.grid.beam(batch.observed), 0))
