"""Footprints, the points near each, and how far a cloud is shifted against them.

A place is the complex number x + iy.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

# The farthest that a cloud is looked for beside its footprints (m), and on how many of them.
MOST_SHIFT, SHIFT_PARTS, SHIFT_PAIRS = 8.0, 300, 20_000
EDGES_AT_ONCE = 200_000
# A polygon's rings, each an array of places.
Rings = Sequence[np.ndarray]


class Pairs(NamedTuple):
    point: np.ndarray
    part: np.ndarray


class Outlines:
    """Polygons, each a part of the footprint `owner`. They may overlap or cross themselves."""

    def __init__(self, parts: Iterable[tuple[int, Rings]]) -> None:
        owners, starts, ends = [], [np.zeros(0, complex)], [np.zeros(0, complex)]
        for owner, rings in parts:
            rings = [ring for ring in rings if len(ring) > 2 and np.isfinite(ring).all()]
            if rings:
                owners.append(owner)
                starts.append(np.concatenate(rings))
                ends.append(np.concatenate([np.append(ring[1:], ring[0]) for ring in rings]))
        self.owner = np.array(owners, dtype=int)
        self._count = np.array([len(part) for part in starts[1:]], dtype=int)
        self._first = np.cumsum(self._count) - self._count
        self._start = np.concatenate(starts)
        self._edge = np.concatenate(ends) - self._start

    def __len__(self) -> int:
        return len(self.owner)

    def walls(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each edge of the parts that are True: its footprint, middle and length."""
        used = np.repeat(parts, self._count)
        owners, edges = np.repeat(self.owner, self._count)[used], self._edge[used]
        return owners, self._start[used] + edges / 2, np.abs(edges)

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle (parts, 2) and half the side of a square around each part."""
        corners = np.column_stack([self._start.real, self._start.imag])
        low, high = (bound.reduceat(corners, self._first) for bound in (np.minimum, np.maximum))
        return (low + high) / 2, (high - low).max(axis=1) / 2

    def clusters(self, count: int) -> np.ndarray:
        """A number for each of `count` footprints, shared by those that hold each other's middle.

        Such footprints are one building drawn twice, or its parts, and not neighbours.
        """
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import cKDTree

        middles, halves = self.squares()
        inner, outer = in_squares(cKDTree(middles), middles, halves, np.arange(len(self)))
        holds = self.distances(middles[inner] @ [1, 1j], outer) < 0
        links = np.ones(holds.sum()), (self.owner[inner[holds]], self.owner[outer[holds]])
        return connected_components(coo_matrix(links, (count, count)), directed=False)[1]

    def distances(self, places: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """From each place to the outline of its part (m); negative inside."""
        result, counts = np.empty(len(places)), self._count[parts]
        batch = np.cumsum(counts) // EDGES_AT_ONCE
        for chosen in np.split(np.arange(len(places)), np.flatnonzero(np.diff(batch)) + 1):
            count = counts[chosen]
            first = np.cumsum(count) - count
            index = np.repeat(self._first[parts[chosen]] - first, count) + np.arange(count.sum())
            edge, offset = self._edge[index], np.repeat(places[chosen], count) - self._start[index]
            turned = offset * edge.conj()
            along = np.clip(turned.real / (edge.real**2 + edge.imag**2 + 1e-12), 0, 1)
            away = offset - along * edge
            nearest = np.sqrt(np.minimum.reduceat(away.real**2 + away.imag**2, first))
            # An odd number of edges cross the ray that runs east from a place inside.
            crosses = ((offset.imag < 0) != (offset.imag < edge.imag)) & (
                turned.imag * edge.imag > 0
            )
            result[chosen] = np.where(np.logical_xor.reduceat(crosses, first), -nearest, nearest)
        return result


def in_squares(tree: Any, middles: np.ndarray, halves: np.ndarray, parts: np.ndarray) -> Pairs:
    """The points of a k-d tree within the squares of these parts."""
    found = tree.query_ball_point(middles[parts], halves[parts], p=np.inf, return_sorted=False)
    points = np.concatenate([np.array(some, dtype=np.int32) for some in found])
    return Pairs(points, np.repeat(parts, [len(some) for some in found]))


def find_shift(
    outlines: Outlines, tree: Any, is_raised: np.ndarray, is_ground: np.ndarray, blur: float
) -> complex:
    """What to add to the points so that raised ones lie on walls and roofs, and the ground outside.

    `blur` is how far points scatter about a wall (m).
    """
    from scipy.spatial import cKDTree

    middles, halves = outlines.squares()
    near = np.flatnonzero(np.isfinite(tree.query(middles, distance_upper_bound=50)[0]))
    if not len(near) or blur > MOST_SHIFT:
        return 0j
    chosen = near[:: len(near) // SHIFT_PARTS + 1]
    points = np.unique(in_squares(tree, middles, halves + MOST_SHIFT, chosen).point)
    points = points[is_raised[points] | is_ground[points]]
    points = points[:: len(points) // SHIFT_PAIRS + 1]
    if not is_raised[points].any():
        return 0j
    # With all footprints, or a wall would pass for the next building's.
    point, part = in_squares(cKDTree(tree.data[points]), middles, halves + MOST_SHIFT, near)
    places = tree.data[points[point]] @ [1, 1j]
    close = np.flatnonzero(outlines.distances(places, part) < 1.5 * MOST_SHIFT)
    close = close[np.argsort(point[close], kind="stable")]
    if not len(close):
        return 0j
    places, part, point = places[close], part[close], points[point[close]]
    first, raised = np.flatnonzero(np.diff(point, prepend=-1)), is_raised[point]

    def score(shift: complex, width: float) -> float:
        scaled = outlines.distances(places + shift, part) / width
        wall, inside = np.exp(-np.minimum(scaled**2 / 2, 30)), np.clip(0.5 - scaled / 2, 0, 1)
        fit = np.maximum.reduceat(np.where(raised, np.maximum(wall, 0.6 * inside), inside), first)
        # Where the points cannot tell, as along a lone wall, the smaller shift wins.
        return fit @ np.where(raised[first], 1, -0.3) - 0.1 * len(first) ** 0.5 * abs(shift) / width

    best = 0j
    for step, reach in ((MOST_SHIFT / 3, 3), (1.0, 1), (0.5, 1), (0.25, 1)):
        steps = step * np.arange(-reach, reach + 1)
        shifts = (best + steps[:, None] + 1j * steps).ravel()
        shifts = shifts[np.maximum(abs(shifts.real), abs(shifts.imag)) <= MOST_SHIFT + 1e-9]
        best = shifts[np.argmax([score(shift, max(blur, 0.7 * step)) for shift in shifts])]
    return complex(best)
