"""Smooth surfaces through scattered values: a thin plate in tension, on a grid of nodes.

The nodes c minimise Σ w·(c at a point − its value)² + λ·(‖curvature‖² + TENSION·‖slope‖²), and
the surface is bilinear between them.
"""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

# Keeps the surface from running away where there are no points.
TENSION = 0.003


class Plate:
    """Surfaces on nodes at `rows` × `cols`, which are evenly spaced and hold all the points."""

    def __init__(
        self, rows: np.ndarray, cols: np.ndarray, point_rows: np.ndarray, point_cols: np.ndarray
    ) -> None:
        from scipy.sparse import csr_matrix, identity, kron

        down, down_weights = neighbours(rows, point_rows)
        across, across_weights = neighbours(cols, point_cols)
        self.at_points = csr_matrix(
            (
                (down_weights[:, :, None] * across_weights[:, None]).ravel(),
                (down[:, :, None] * len(cols) + across[:, None]).ravel(),
                4 * np.arange(len(down) + 1),
            ),
            shape=(len(down), len(rows) * len(cols)),
        )
        flat = identity(len(rows)), identity(len(cols))
        slope = _roughness(len(rows), 1), _roughness(len(cols), 1)
        bend = _roughness(len(rows), 2), _roughness(len(cols), 2)
        self._penalty = (
            kron(bend[0] + TENSION * slope[0], flat[1])
            + kron(flat[0], bend[1] + TENSION * slope[1])
            + 2 * kron(*slope)
        ).tocsr()

    def fit(self, values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
        """(nodes, surfaces) from `values` (points, surfaces)."""
        from scipy.sparse import diags

        weighted = self.at_points.T @ diags(weights / weights.mean(dtype=float))
        solve = factorised(weighted @ self.at_points + stiffness * self._penalty)
        return solve(weighted @ values).astype(np.float32)


def neighbours(nodes: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(positions, 2): the nodes on either side, and their linear weights."""
    place = np.interp(positions, nodes, np.arange(len(nodes)))
    first = np.minimum(place.astype(int), len(nodes) - 2)
    return first[:, None] + [0, 1], np.column_stack([first + 1 - place, place - first])


def resampled(
    values: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    new_rows: np.ndarray,
    new_cols: np.ndarray,
) -> np.ndarray:
    """Surfaces (surfaces, rows, cols) at `new_rows` × `new_cols`, bilinear between their nodes."""
    (above, below), down = (each.T for each in neighbours(rows, new_rows))
    sides, across = (each.T for each in neighbours(cols, new_cols))
    down, across = down.astype(np.float32)[..., None], across.astype(np.float32)
    values = values[:, :, sides.min() : sides.max() + 1]
    strip = values[:, above] * down[0] + values[:, below] * down[1]
    left, right = sides - sides.min()
    return strip[:, :, left] * across[0] + strip[:, :, right] * across[1]


def local_medians(
    position: np.ndarray, values: np.ndarray, places: np.ndarray, count: int
) -> np.ndarray:
    """(rows, cols, columns): the smoothed median of the points near `places` (rows, cols, 2)."""
    from scipy.ndimage import gaussian_filter
    from scipy.spatial import cKDTree

    near = cKDTree(position).query(places, np.arange(min(count, len(position))) + 1)[1]
    return gaussian_filter(np.median(values[near], axis=2), (0.7, 0.7, 0), mode="nearest")


def _roughness(count: int, order: int) -> Any:
    """The matrix of the summed squares of differences of this order."""
    from scipy.sparse import identity

    differences = identity(count, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return differences.T @ differences


def factorised(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    """A solver for a sparse, symmetric, positive definite matrix."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
