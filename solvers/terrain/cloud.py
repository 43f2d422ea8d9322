"""Points with their bare ground."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .ground import Ground

AT_ONCE = 100_000


class Cloud(NamedTuple):
    """`places` is (points, 2), x and y. `z` and its `stdev`, 0 if unknown, are float32."""

    places: np.ndarray
    z: np.ndarray
    stdev: np.ndarray
    ground: Ground

    def above_ground(self) -> np.ndarray:
        above = self.z.copy()
        for start in range(0, len(above), AT_ONCE):
            above[start : start + AT_ONCE] -= self.ground(*self.places[start : start + AT_ONCE].T)
        return above

    def scatter(self) -> np.ndarray:
        return self.ground.scatter(self.stdev).astype(np.float32)
