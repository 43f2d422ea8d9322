"""The height of each building, from the points on its walls and its roof."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

import numpy as np

from .cloud import Cloud
from .outlines import Outlines, find_shift, in_squares
from .roof import LOWEST, Members, roof_height, roof_prior

# Metres on the map for each metre of error in height, at a usual incidence of 35°.
LEAN = 1.4
# No roof is smoother, and no outline better drawn (m).
LEAST_SCATTER, OUTLINE_ERROR = 0.3, 1.5
PARTS_AT_ONCE, PRIOR_BUILDINGS = 2000, 200


class Heights(NamedTuple):
    """For each footprint, in metres. All but `points` are NaN where evidence is lacking."""

    height: np.ndarray
    stdev: np.ndarray
    ground: np.ndarray
    points: np.ndarray


def building_heights(
    cloud: Cloud, outlines: Outlines, count: int, progress: Callable[[float], None]
) -> tuple[Heights, complex]:
    """Of `count` footprints, and the shift (m east + i·north) that brought the cloud onto them.

    A height counts from the mean of the ground along the outline.
    """
    from scipy.spatial import cKDTree

    found = Heights(*np.full((3, count), np.nan), np.zeros(count, dtype=int))
    if not len(outlines):
        return found, 0j
    above, scatter = cloud.above_ground(), np.maximum(cloud.scatter(), LEAST_SCATTER)
    tree = cKDTree(cloud.places, 64, compact_nodes=False, balanced_tree=False)
    blur = float(np.hypot(LEAN * np.median(scatter), 0.5))
    shift = find_shift(outlines, tree, above > LOWEST + 2 * scatter, above < scatter, blur)
    reach = np.minimum(OUTLINE_ERROR + 2 * LEAN * scatter, 20)
    owner, point, is_inner, is_shared = _members(outlines, tree, shift, reach, progress)

    owners, middles, lengths = outlines.walls()
    under = (middles - shift).real, (middles - shift).imag
    total = np.bincount(owners, lengths, count) + 1e-9
    ground, doubt = (
        np.bincount(owners, lengths * surface(*under), count) / total
        for surface in (cloud.ground, cloud.ground.stdev)
    )
    bounds = np.searchsorted(owner, np.arange(count + 1))

    def members(number: int) -> Members:
        part = slice(bounds[number], bounds[number + 1])
        own = point[part]
        z = cloud.z[own] - np.float32(ground[number])
        return Members(z, above[own], scatter[own], is_inner[part], is_shared[part])

    seen = np.flatnonzero(np.diff(bounds)).tolist()
    prior = roof_prior([members(number) for number in seen[:: len(seen) // PRIOR_BUILDINGS + 1]])
    for done, number in enumerate(seen):
        if done % 64 == 0:
            progress(0.4 + 0.6 * done / len(seen))
        height, stdev, found.points[number] = roof_height(members(number), prior)
        found.height[number], found.stdev[number] = height, np.hypot(stdev, doubt[number])
    found.ground[:] = np.where(np.isnan(found.height), np.nan, ground)
    return found, shift


def _members(
    outlines: Outlines, tree: Any, shift: complex, reach: np.ndarray, progress: Callable
) -> tuple[np.ndarray, ...]:
    """By footprint: its number, a point, if that is well inside, and if it may be a neighbour's."""
    middles, halves = outlines.squares()
    middles, halves = middles - [shift.real, shift.imag], halves + np.percentile(reach, 95)
    columns = []
    for parts in np.array_split(np.arange(len(outlines)), len(outlines) // PARTS_AT_ONCE + 1):
        progress(0.1 + 0.3 * parts[0] / len(outlines))
        point, part = in_squares(tree, middles, halves, parts)
        distance = outlines.distances(tree.data[point] @ [1, 1j] + shift, part)
        near = distance < reach[point]
        columns.append(
            (outlines.owner[part[near]].astype("i4"), point[near], distance[near].astype("f4"))
        )
    owner, point, distance = map(np.concatenate, zip(*columns))
    del columns
    # A footprint's parts may overlap. Of each point, keep the part that it is deepest in.
    order = np.lexsort((distance, point, owner))
    owner, point, distance = owner[order], point[order], distance[order]
    keep = (np.diff(owner, prepend=-1) != 0) | (np.diff(point, prepend=-1) != 0)
    # Outside a footprint, a point goes to the nearest, and to those almost as near.
    nearest = np.full(len(reach), np.inf, dtype=np.float32)
    np.minimum.at(nearest, point, np.maximum(distance, 0))
    keep &= distance < nearest[point] + reach[point] / 2
    owner, point, distance = owner[keep], point[keep], distance[keep]
    # A footprint that is there twice has the same distance twice, and is no rival.
    at_wall = distance > -reach[point]
    walls = np.bincount(point[at_wall], minlength=len(reach))[point]
    total = np.bincount(point[at_wall], distance[at_wall], len(reach))[point]
    return owner, point, ~at_wall, np.abs(total - distance * (at_wall * walls)) > 0.01
