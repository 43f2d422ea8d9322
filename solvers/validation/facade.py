"""Level 2 truth: on an upright facade, height follows the distance to its line in the image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..errors import SartomoError

# Distances closer than this, in metres or pixels, count as one.
DECIMALS = 6


def distance_to(
    line: np.ndarray, x: np.ndarray, y: np.ndarray, check: Callable[[], None] = lambda: None
) -> tuple[np.ndarray, np.ndarray]:
    """Distance to a polyline (vertices, 2), positive on its left, and which points lie beside it.

    Beyond the line's ends, distance is to its straight continuation.
    """
    vertices = line[:, 0] + 1j * line[:, 1]
    vertices = vertices[np.r_[True, np.diff(vertices) != 0]]
    if len(vertices) < 2:
        raise SartomoError("The facade line has no length. Draw it along the facade.")
    steps = np.diff(vertices)
    directions = steps / np.abs(steps)
    points = x + 1j * y
    least, distance = np.full(len(x), np.inf), np.zeros(len(x))
    beside = np.zeros(len(x), dtype=bool)
    for index, (start, direction, length) in enumerate(zip(vertices, directions, np.abs(steps))):
        check()
        local = (points - start) / direction
        excess = np.round(local.real - np.clip(local.real, 0, length), DECIMALS)
        gap, side = np.hypot(excess, local.imag), np.sign(local.imag)
        beyond = np.zeros(len(x), dtype=bool)
        for neighbour, past in ((index - 1, excess < 0), (index + 1, excess > 0)):
            if 0 <= neighbour < len(steps):
                # What is nearest to a corner lies on the outside of the turn.
                turn = (directions[neighbour] / direction).imag * (neighbour - index)
                side[past] = -np.sign(turn) if turn else side[past]
            else:
                beyond |= past
        closer = gap < least
        least[closer], beside[closer] = gap[closer], ~beyond[closer]
        distance[closer] = np.where(beyond, local.imag, side * gap)[closer]
    return np.round(distance, DECIMALS), beside


def inside(rings: Sequence[np.ndarray], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in a polygon of closed rings (vertices, 2), by the even-odd rule."""
    corners = np.concatenate(rings)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    near = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
    within, x, y = np.zeros(len(x), dtype=bool), x[near], y[near]
    for ring in rings:
        for (x0, y0), (x1, y1) in zip(ring[:-1], ring[1:]):
            if y0 != y1:
                within[near] ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return within


@dataclass(frozen=True)
class FacadeProfile:
    """Height over distance: linear between the true points, and along their trend beyond them."""

    distances: np.ndarray
    heights: np.ndarray

    def __post_init__(self) -> None:
        if len(np.unique(self.distances)) < 3:
            raise SartomoError(
                "Level 2 needs true points at three or more distances from the facade line. "
                "Add points, or draw the line along the facade's top or foot in the radar image."
            )

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        nodes, _, _, means = self._nodes()
        slope = np.polyfit(self.distances, self.heights, 1)[0]
        beyond = distances - np.clip(distances, nodes[0], nodes[-1])
        return np.interp(distances, nodes, means) + slope * beyond

    def leave_one_out(self) -> np.ndarray:
        """For each true point, what the others predict there minus its height."""
        nodes, node, counts, means = self._nodes()
        between = np.empty(len(nodes))
        share = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
        between[1:-1] = means[:-2] + share * (means[2:] - means[:-2])
        for end, neighbour in ((0, 1), (-1, -2)):
            others = self.distances != nodes[end]
            slope = np.polyfit(self.distances[others], self.heights[others], 1)[0]
            between[end] = means[neighbour] + slope * (nodes[end] - nodes[neighbour])
        count = counts[node]
        companions = (count * means[node] - self.heights) / np.maximum(count - 1, 1)
        return np.where(count > 1, companions, between[node]) - self.heights

    def _nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The distinct distances, each point's node, and each node's count and mean height."""
        nodes, node, counts = np.unique(self.distances, return_inverse=True, return_counts=True)
        return nodes, node, counts, np.bincount(node, self.heights) / counts
