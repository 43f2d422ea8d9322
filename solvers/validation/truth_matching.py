"""Matching estimates with true scatterers.

Position alone decides what is matched. Points that share a position form a *site*, usually a
look; only within a site are heights paired.
"""

from __future__ import annotations

from itertools import combinations
from typing import Callable, NamedTuple

import numpy as np

# More points than this at one position are no look, so they are left unpaired.
MAX_ORDER = 6
MAX_ROUNDS = 50
BATCH = 200_000


class Pairs(NamedTuple):
    """Indices of paired points, and how many points each side has in the pair's site."""

    estimate: np.ndarray
    truth: np.ndarray
    estimate_order: np.ndarray
    truth_order: np.ndarray


def look_keys(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """One integer for each pixel. Fractions go to the pixel with the nearest centre."""
    keys = np.floor(rows + 0.5).clip(-(2**30), 2**30).astype(np.int64)
    keys *= 2**32
    keys += np.floor(cols + 0.5).clip(-(2**30), 2**30).astype(np.int32)
    return keys


def sites_of(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, (sites, 2), and each point's site."""
    positions, sites = np.unique(x + 1j * y, return_inverse=True)
    return positions.view(float).reshape(-1, 2), sites


def match_nearest(
    first: np.ndarray, second: np.ndarray, reach: float, check: Callable[[], None] = lambda: None
) -> np.ndarray:
    """For each of `first` (points, 2), its partner in `second` within `reach`, or −1.

    One to one, the closest pair first: each round takes the pairs that are mutually nearest.
    """
    partner = np.full(len(first), -1)
    left, right = np.arange(len(first)), np.arange(len(second))
    for _ in range(MAX_ROUNDS):
        if not len(left) or not len(right):
            break
        distance, nearest = _nearest(first[left], second[right], reach, check)
        near = np.isfinite(distance)
        left, distance, nearest = left[near], distance[near], nearest[near]
        if not len(left):
            break
        back, _ = _nearest(second[right], first[left], reach, check)
        mutual = np.flatnonzero(distance <= back[nearest])
        taken, winner = np.unique(nearest[mutual], return_index=True)
        partner[left[mutual[winner]]] = right[taken]
        back[taken] = np.inf
        left, right = left[partner[left] < 0], right[np.isfinite(back)]
    return partner


def _nearest(
    points: np.ndarray, targets: np.ndarray, reach: float, check: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import cKDTree

    tree = cKDTree(targets, balanced_tree=False, compact_nodes=False)
    distance, nearest = np.empty(len(points)), np.empty(len(points), dtype=np.int64)
    for start in range(0, len(points), BATCH):
        check()
        part = slice(start, start + BATCH)
        # The tree's bound is exclusive.
        distance[part], nearest[part] = tree.query(points[part], distance_upper_bound=reach + 1e-9)
    return distance, nearest


class _Sites(NamedTuple):
    """Points sorted by site: each site's key, first place in `order`, and size."""

    order: np.ndarray
    keys: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, sites: np.ndarray) -> _Sites:
        # Narrow integers, as there may be many millions.
        order = np.argsort(sites, kind="stable").astype(np.int32)
        ordered = sites[order]
        starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]][: len(sites)])
        sizes = np.diff(starts, append=len(sites)).astype(np.int32)
        return cls(order, ordered[starts], starts.astype(np.int32), sizes)

    def members(self, sites: np.ndarray, size: int, heights: np.ndarray) -> np.ndarray:
        """(sites, size) point indices, from the lowest point up."""
        points = self.order[self.starts[sites, None] + np.arange(size)]
        return np.take_along_axis(points, np.argsort(heights[points], axis=1), axis=1)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The position of each key among ours, or −1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        position = np.searchsorted(self.keys[:-1], keys).astype(np.int32)
        position[self.keys[position] != keys] = -1
        return position


def site_sizes(sites: np.ndarray) -> np.ndarray:
    """For each point, how many points its site has."""
    grouped = _Sites.of(sites)
    sizes = np.empty(len(sites), dtype=np.int32)
    sizes[grouped.order] = np.repeat(grouped.sizes, grouped.sizes)
    return sizes


def pair_heights(
    estimate_sites: np.ndarray,
    estimates: np.ndarray,
    truth_sites: np.ndarray,
    truths: np.ndarray,
    check: Callable[[], None] = lambda: None,
) -> Pairs:
    """Pair the heights of each site from the lowest up.

    Where one side has more, the choice with the least squared difference is taken.
    """
    ours = _Sites.of(estimate_sites)
    check()
    theirs = _Sites.of(truth_sites)
    partner = theirs.find(ours.keys)
    shared = np.flatnonzero(partner >= 0).astype(np.int32)
    shapes = np.column_stack([ours.sizes[shared], theirs.sizes[partner[shared]]])
    shapes = np.minimum(shapes, MAX_ORDER + 1).astype(np.int8)
    parts: list[tuple[np.ndarray, ...]] = [
        (np.zeros(0, dtype=np.int32),) * 2 + (np.zeros(0, dtype=np.int8),) * 2
    ]
    for m, n in np.ndindex(*np.minimum(shapes.max(axis=0, initial=0), MAX_ORDER) + 1):
        alike = shared[(shapes[:, 0] == m) & (shapes[:, 1] == n)]
        for start in range(0, len(alike), BATCH):
            check()
            sites = alike[start : start + BATCH]
            first = ours.members(sites, m, estimates)
            second = theirs.members(partner[sites], n, truths)
            if m > n:
                first = _closest_subset(first, estimates, truths[second])
            elif n > m:
                second = _closest_subset(second, truths, estimates[first])
            orders = (np.full(first.size, order, dtype=np.int8) for order in (m, n))
            parts.append((first.ravel(), second.ravel(), *orders))
    del ours, theirs, partner, shared
    return Pairs(*(np.concatenate(column) for column in zip(*parts)))


def _closest_subset(points: np.ndarray, heights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    subsets = np.array(list(combinations(range(points.shape[1]), wanted.shape[1])))
    costs = [((heights[points[:, subset]] - wanted) ** 2).sum(axis=1) for subset in subsets]
    return np.take_along_axis(points, subsets[np.argmin(costs, axis=0)], axis=1)


def order_table(estimate_sites: np.ndarray, truth_sites: np.ndarray) -> np.ndarray:
    """How many sites hold [true, estimated] scatterers. Crowded ones count as MAX_ORDER + 1."""
    ours, theirs = _Sites.of(estimate_sites), _Sites.of(truth_sites)
    partner = theirs.find(ours.keys)
    estimated, true = (np.minimum(side.sizes, MAX_ORDER + 1) for side in (ours, theirs))
    rows, cols = true.max(initial=0) + 1, estimated.max(initial=0) + 1
    cells = np.append(true, 0)[partner] * cols + estimated
    table = np.bincount(cells, minlength=rows * cols).reshape(rows, cols)
    table[:, 0] = np.bincount(true, minlength=1) - table.sum(axis=1)
    table[0, 0] = 0
    return table


def detections(orders: np.ndarray, found: np.ndarray) -> np.ndarray:
    """(true order, 3): found, missed and false scatterers.

    `orders` is from `order_table`, and `found` counts the accepted pairs of each true order.
    """
    true = np.arange(len(orders)) * orders.sum(axis=1)
    estimated = orders @ np.arange(orders.shape[1])
    return np.column_stack([found, true - found, estimated - found])
