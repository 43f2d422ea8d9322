"""Telling a dim scatterer from noise by its phases alone.

A look's *coherence* is the best match of its unit phasors with one scatterer, on a coarse grid of
heights and velocities. Noise is tried on that same grid to set the threshold, so a wide search
lets no more of it in than a narrow one, and amplitudes play no part.
"""

from __future__ import annotations

import numpy as np

from ..fitting.search_grid import SearchGrid, blocks
from ..inversion.false_alarm import upper_quantile
from ..inversion.inverter import Inversion
from ..numerics.phasors import phasors, unit

TRIALS = 20_000
# The share of noise that passes. It is far below the inversion's, since every pixel is tried.
FALSE_ALARM = 1e-5


class PhaseTest:
    def __init__(self, inversion: Inversion) -> None:
        self._inversion, search = inversion, inversion.search
        # Periodic motion would multiply the grid, and is mostly small.
        used = 1 + ("velocity" in search.names)
        grid = SearchGrid(
            search.model, search.rates[:used], search.limits[:used], search.steps[:used]
        )
        self._grid = grid.coarse
        angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(search.acquisitions), TRIALS))
        of_noise = self._best(search.model.observe(phasors(angles)))
        self.threshold = sum(upper_quantile(of_noise, FALSE_ALARM))

    def _best(self, observed: np.ndarray) -> np.ndarray:
        best = np.empty(observed.shape[1], dtype=np.float32)
        for part in blocks(len(best), self._grid.size):
            best[part] = self._grid.beam(observed[:, part]).max(axis=1)
        return best

    def __call__(
        self, values: np.ndarray, kz: np.ndarray | None, typical: np.ndarray | None
    ) -> np.ndarray:
        """About the share of each look's power that is coherent. Arguments as for `Inversion`."""
        search = self._inversion.search
        centres = search.centres(typical, values.shape[1])
        batch = search.batch(unit(self._inversion.observer(values)[0]), kz, centres)
        return np.nan_to_num(self._best(batch.observed))
