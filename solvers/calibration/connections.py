"""A network of points: choosing its arcs, and summing differences along them.

Arcs are (arcs, 2) point indices. A difference is the second point's value less the first's.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..numerics.smoothing import factorised

NEIGHBOURS = 4
REWEIGHTINGS = 6


def short_arcs(positions: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Each point's nearest neighbours, and a triangulation, which spans every gap.

    The `trusted` points are triangulated by themselves too, so that they need no others.
    """
    from scipy.spatial import Delaunay, cKDTree

    count = len(positions)
    near = cKDTree(positions).query(positions, min(NEIGHBOURS + 1, count))[1].reshape(count, -1)
    pairs = [np.column_stack([np.repeat(np.arange(count), near.shape[1]), near.ravel()])]
    # Pixels lie on common lines and circles, which a triangulation cannot decide.
    shaken = positions + np.random.default_rng(0).uniform(-0.05, 0.05, positions.shape)
    for members in (np.arange(count), np.flatnonzero(trusted)):
        if len(members) > NEIGHBOURS + 1:
            corners = members[Delaunay(shaken[members]).simplices]
            pairs += [corners[:, side] for side in ([0, 1], [1, 2], [2, 0])]
    low, high = np.sort(np.concatenate(pairs).astype(np.int64), axis=1).T
    return np.column_stack(np.divmod(np.unique((low * count + high)[low < high]), count))


def parts(count: int, arcs: np.ndarray) -> np.ndarray:
    """For each point, a label that it shares with those it is connected to."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    links = coo_matrix((np.ones(len(arcs)), tuple(arcs.T)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def in_triangles(count: int, arcs: np.ndarray) -> np.ndarray:
    """Which arcs have a point that is joined to both of their ends."""
    from scipy.sparse import csr_matrix

    links = csr_matrix((np.ones(len(arcs)), tuple(arcs.T)), shape=(count, count))
    links = links + links.T
    return np.asarray(links[arcs[:, 0]].multiply(links[arcs[:, 1]]).sum(axis=1))[:, 0] > 0


def bridges(labels: np.ndarray, arcs: np.ndarray, quality: np.ndarray) -> np.ndarray:
    """Indices of the best arcs that join all parts, without a loop."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import minimum_spanning_tree

    order = np.argsort(-quality)
    ends, rank = np.unique(np.sort(labels[arcs[order]], axis=1), axis=0, return_index=True)
    # With its rank as an arc's cost, the tree's values say which arcs it took.
    costs = coo_matrix((rank + 1.0, tuple(ends.T)), shape=(labels.max() + 1,) * 2)
    return order[minimum_spanning_tree(costs).data.astype(int) - 1]


def integrate(
    count: int, arcs: np.ndarray, differences: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(count, columns) that best fit `differences` (arcs, columns). Each part starts at 0."""
    from scipy.sparse import csr_matrix, diags

    incidence = csr_matrix(
        (np.tile([-1.0, 1.0], len(arcs)), arcs.ravel(), 2 * np.arange(len(arcs) + 1)),
        shape=(len(arcs), count),
    )
    weighted = incidence.T @ diags(weights.astype(float))
    anchors = np.zeros(count)
    anchors[np.unique(parts(count, arcs), return_index=True)[1]] = 1
    solve = factorised(weighted @ incidence + diags(anchors))
    return solve(weighted @ differences).astype(np.float32)


def consistent(
    count: int,
    arcs: np.ndarray,
    differences: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    check: Callable[[], None],
) -> np.ndarray:
    """Which arcs are within `tolerance` of what the others say.

    Least squares are reweighted, first toward the least absolute misfit and then so that arcs
    which miss stop counting.
    """
    trust, misfit = np.ones(len(arcs)), np.zeros(len(arcs))
    for power in np.linspace(1, 2, REWEIGHTINGS):
        check()
        values, earlier = integrate(count, arcs, differences, weights * trust), misfit
        misfit = np.linalg.norm(values[arcs[:, 1]] - values[arcs[:, 0]] - differences, axis=1)
        if np.abs(misfit - earlier).max() < tolerance / 4:
            break
        trust = (1 + 4 * misfit / tolerance) ** -power
    return misfit < tolerance
