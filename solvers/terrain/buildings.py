"""The height of each building, from the points on its walls and its roof."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

import numpy as np

from .cloud import Cloud
from .mixture import bell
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

    unknown = np.full(count, np.nan)
    found = Heights(unknown, unknown.copy(), unknown.copy(), np.zeros(count, dtype=int))
    if not len(outlines):
        return found, 0j
    above, scatter = cloud.above_ground(), np.maximum(cloud.scatter(), LEAST_SCATTER)
    tree = cKDTree(cloud.places, 64, compact_nodes=False, balanced_tree=False)
    blur = float(np.hypot(LEAN * np.median(scatter), 0.5))
    shift = find_shift(outlines, tree, above > LOWEST + 2 * scatter, above < scatter, blur)
    reach = np.minimum(OUTLINE_ERROR + 2 * LEAN * scatter, 20)
    owner, point, distance, has_points = _members(outlines, tree, shift, reach, progress)
    del tree
    is_inner = distance < -reach[point]
    pull = np.where(is_inner, 0, bell(distance * 2.5 / reach[point]) + 0.05 * (distance < 0))
    pull, cluster = pull.astype(np.float32), outlines.clusters(count)[owner]
    is_own = is_inner | _is_undisputed(point, cluster, pull)

    owners, middles, lengths = outlines.walls(has_points)
    under = (middles - shift).real, (middles - shift).imag
    total = np.bincount(owners, lengths, count) + 1e-9
    ground, doubt = (
        np.bincount(owners, lengths * surface(*under), count) / total
        for surface in (cloud.ground, cloud.ground.stdev)
    )
    bounds = np.searchsorted(owner, np.arange(count + 1))

    def members(number: int) -> Members:
        part = bounds[number] + np.flatnonzero(is_own[bounds[number] : bounds[number + 1]])
        own = point[part]
        z = cloud.z[own] - np.float32(ground[number])
        return Members(z, above[own], scatter[own], is_inner[part])

    def measure(numbers: np.ndarray, start: float, share: float) -> None:
        for done, number in enumerate(numbers.tolist()):
            if done % 64 == 0:
                progress(start + share * done / len(numbers))
            height, stdev, found.points[number] = roof_height(members(number), prior)
            found.height[number], found.stdev[number] = height, np.hypot(stdev, doubt[number])

    seen = np.flatnonzero(np.diff(bounds))
    prior = roof_prior([members(number) for number in seen[:: len(seen) // PRIOR_BUILDINGS + 1]])
    measure(seen, 0.4, 0.5)
    # On a wall between two buildings, what is above the lower roof is the other one's.
    rivalled = np.flatnonzero(~is_own)
    roof = np.nan_to_num(ground + found.height, nan=np.inf)[owner[rivalled]]
    shared, highest = point[rivalled], np.full(len(above), -np.inf)
    np.maximum.at(highest, shared, roof)
    pull[rivalled[(roof < highest[shared]) & (cloud.z[shared] > roof + 3 * scatter[shared])]] = 0
    is_won = _is_undisputed(point, cluster, pull) & ~is_own
    is_own |= is_won
    measure(np.flatnonzero(np.bincount(owner[is_won]) > 2), 0.9, 0.1)
    found.ground[:] = np.where(np.isnan(found.height), np.nan, ground)
    return found, shift


def _members(
    outlines: Outlines, tree: Any, shift: complex, reach: np.ndarray, progress: Callable
) -> tuple[np.ndarray, ...]:
    """Sorted by footprint: its number, a point within reach, and how far outside that is.

    Last comes whether each part has a point.
    """
    middles, halves = outlines.squares()
    middles, halves = middles - [shift.real, shift.imag], halves + np.percentile(reach, 95)
    columns, has_points = [], np.zeros(len(outlines), dtype=bool)
    for parts in np.array_split(np.arange(len(outlines)), len(outlines) // PARTS_AT_ONCE + 1):
        progress(0.1 + 0.3 * parts[0] / len(outlines))
        point, part = in_squares(tree, middles, halves, parts)
        distance = outlines.distances(tree.data[point] @ [1, 1j] + shift, part)
        near = distance < reach[point]
        has_points[part[near]] = True
        columns.append(
            (outlines.owner[part[near]].astype("i4"), point[near], distance[near].astype("f4"))
        )
    owner, point, distance = map(np.concatenate, zip(*columns))
    del columns
    # A footprint's parts may overlap. Of each point, keep the part that it is deepest in.
    order = np.lexsort((distance, point, owner))
    owner, point, distance = owner[order], point[order], distance[order]
    keep = (np.diff(owner, prepend=-1) != 0) | (np.diff(point, prepend=-1) != 0)
    return owner[keep], point[keep], distance[keep], has_points


def _is_undisputed(point: np.ndarray, cluster: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Whether a wall pulls its point far more than all other buildings' walls do."""
    strongest = np.zeros(point.max(initial=0) + 1, dtype=pull.dtype)
    np.maximum.at(strongest, point, pull)
    leader, leads = np.zeros(len(strongest), dtype=cluster.dtype), pull == strongest[point]
    leader[point[leads]] = cluster[leads]
    is_led = cluster == leader[point]
    return is_led & (pull > 4 * np.bincount(point, pull * ~is_led)[point])
