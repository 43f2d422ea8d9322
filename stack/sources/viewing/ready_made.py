"""Baselines and kz that the files give: filling their gaps, and going from pairs to images."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.graph import Graph
from ...monitor import Monitor
from ...storage.fields import Field, at_centre, on_nodes
from ...storage.grid import Grid, Window

# Pair baselines must add up round every loop, to this share of the largest one.
CLOSURE_WARNING, CLOSURE_LIMIT = 0.02, 0.2


def gapless(
    field: Field, grid: Grid, empty: Callable[[int], SartomoError]
) -> tuple[np.ndarray, Field]:
    """Each layer's value at the centre, and the field with that in its gaps.

    In a gap, the centre is the nearest node with all values. `empty` gives a layer's error.
    """
    centre = at_centre(field, grid.window)
    if not np.isfinite(centre).all():
        nodes = on_nodes(field, grid, 33, 33)
        distance = np.hypot(nodes.rows[:, None] - grid.rows / 2, nodes.cols - grid.cols / 2).ravel()
        values = nodes.values.reshape(len(centre), -1)
        centre = values[:, np.lexsort([distance, np.isnan(values).sum(axis=0)])[0]]
        for layer in np.flatnonzero(np.isnan(centre))[:1]:
            raise empty(layer)

    def filled(window: Window) -> np.ndarray:
        values = field(window)
        return np.where(np.isnan(values), centre[:, None, None], values)

    return centre, filled


class PairNetwork:
    """Least-squares values of the images from differences within pairs."""

    def __init__(self, pairs: Graph, images: int) -> None:
        self._pairs = pairs
        laplacian = np.zeros((images, images))
        np.add.at(laplacian, (pairs.reference, pairs.secondary), -1)
        laplacian += laplacian.T.copy()
        laplacian -= np.diag(laplacian.sum(axis=1))
        # Differences leave a constant free in each connected part: its first image is 0.
        self._firsts = np.unique(pairs.parts(images), return_index=True)[1]
        laplacian[self._firsts, self._firsts] += 1
        self._inverse = np.linalg.inv(laplacian)

    def solve(self, differences: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._inverse), *differences.shape[1:]))
        for (reference, secondary), difference in zip(self._pairs.pairs, differences):
            sums[secondary] += difference
            sums[reference] -= difference
        return np.tensordot(self._inverse, sums, 1)

    def checked(
        self, differences: np.ndarray, error: Callable[[int, str], SartomoError], monitor: Monitor
    ) -> tuple[np.ndarray, bool]:
        """The images' values, and whether the pairs connect them all. `error` names a pair."""
        values = self.solve(differences)
        misfit = np.abs(self._pairs.differences(values) - differences)
        share = misfit.max() / (np.abs(differences).max() or 1)
        if share > CLOSURE_WARNING:
            problem = error(
                int(misfit.argmax()),
                f"this pair's baseline disagrees with the others by {share:.0%} of the largest. "
                "Each must be secondary minus reference, with its sign",
            )
            if share > CLOSURE_LIMIT:
                raise problem
            monitor.warn(str(problem))
        if len(self._firsts) > 1:
            monitor.warn(
                f"The pairs fall into {len(self._firsts)} unconnected groups, so their baselines "
                "do not give each image's own kz, and only one scatterer per look is possible. To "
                "separate layover, connect them, or give a table the columns 'reference_bperp' "
                "and 'secondary_bperp'."
            )
        return values, len(self._firsts) == 1
