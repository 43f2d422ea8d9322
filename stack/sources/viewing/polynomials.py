"""Polynomials for geometry that is costly to compute but varies slowly."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ...storage.fields import NodeField, node_positions
from ...storage.grid import Window
from ..description import PointFunction

# Nodes in rows, columns and heights. They give ranges to microns over a 250 km swath.
EXACT_NODES = (7, 14, 4)
# Nodes and polynomial degrees, in rows and columns, for values that have noise and gaps.
FIT_NODES, FIT_DEGREES = (7, 13), (2, 5)


def _scaled(positions: np.ndarray, length: int) -> np.ndarray:
    return (2 * positions + 1) / length - 1


class Interpolant:
    """A function of row, column and height within an area. Windows count from its corner."""

    def __init__(self, function: PointFunction, area: Window, low: float, high: float) -> None:
        self._area, self._middle, self._half = area, (low + high) / 2, (high - low) / 2 + 1
        down, across, up = nodes = [chebpts1(count) for count in EXACT_NODES]
        mesh = np.meshgrid(
            area.row + ((down + 1) * area.rows - 1) / 2,
            area.col + ((across + 1) * area.cols - 1) / 2,
            self._middle + up * self._half,
            indexing="ij",
        )
        values = function(*(axis.ravel() for axis in mesh)).reshape(-1, *EXACT_NODES)
        bases = [chebvander(x, len(x) - 1) for x in nodes[:2]] + [np.vander(up)]
        inverses = [np.linalg.inv(basis) for basis in bases]
        # (layers, powers of height from the highest, row terms, column terms)
        self._terms = np.einsum("ai,bj,ck,lijk->lcab", *inverses, values, optimize=True)

    def __len__(self) -> int:
        return len(self._terms)

    def layer(self, index: int, window: Window, heights: np.ndarray | float) -> np.ndarray:
        """(rows, cols), at one height or at a height per pixel."""
        rows = _scaled(window.row + np.arange(window.rows), self._area.rows)
        cols = _scaled(window.col + np.arange(window.cols), self._area.cols)
        down, across = chebvander(rows, EXACT_NODES[0] - 1), chebvander(cols, EXACT_NODES[1] - 1)
        up = (heights - self._middle) / self._half
        if np.ndim(up) == 0:
            return down @ np.polyval(self._terms[index], up) @ across.T
        return np.polyval(down @ self._terms[index] @ across.T, up)


def fit_nodes(area: Window) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns, from the area's corner, at which `fitted` wants its values."""
    down, across = node_positions(area.rows, FIT_NODES[0]), node_positions(area.cols, FIT_NODES[1])
    return np.repeat(down, len(across)), np.tile(across, len(down))


def fitted(values: np.ndarray, area: Window, tolerance: float) -> NodeField | None:
    """A smooth field through (layers, fit nodes), across gaps; None if all are gaps.

    It has the fewest nodes that keep it within `tolerance` × the largest value.
    """
    known = np.isfinite(values).all(axis=0)
    if not known.any():
        return None
    rows, cols = (nodes[known] for nodes in fit_nodes(area))
    # With gaps, a lower degree keeps the field calm where nothing holds it.
    share = known.mean()
    degrees = [
        min(round(degree * share**0.5), len(np.unique(nodes)) - 1)
        for degree, nodes in zip(FIT_DEGREES, (rows, cols))
    ]

    def design(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        down = chebvander(_scaled(rows, area.rows), degrees[0])
        across = chebvander(_scaled(cols, area.cols), degrees[1])
        return (down[:, :, None] * across[:, None, :]).reshape(len(rows), -1)

    mean = values[:, known].mean(axis=1, keepdims=True)
    weights = np.linalg.lstsq(design(rows, cols), (values[:, known] - mean).T, rcond=1e-6)[0].T

    def at(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        terms = design(np.repeat(rows, len(cols)), np.tile(cols, len(rows)))
        return (mean + weights @ terms.T).reshape(-1, len(rows), len(cols))

    for counts in ((2, 2), (3, 9), (7, 33)):
        down, across = node_positions(area.rows, counts[0]), node_positions(area.cols, counts[1])
        field = NodeField(down, across, at(down, across))
        # Bilinear interpolation errs most in the middle of a cell.
        middles = [(x[:-1] + x[1:]) / 2 if len(x) > 1 else x for x in (down, across)]
        corners = field.values
        for axis in (1, 2):
            if corners.shape[axis] > 1:
                corners = (np.delete(corners, 0, axis) + np.delete(corners, -1, axis)) / 2
        if np.abs(corners - at(*middles)).max() <= tolerance * np.abs(corners).max():
            break
    return field
