"""Images from the interferograms between them."""

from __future__ import annotations

import numpy as np

from ..geometry.graph import Graph
from ..numerics.phasors import angles, phasors


def linked(
    bands: np.ndarray, graph: Graph, days: np.ndarray, guess: np.ndarray | None = None
) -> np.ndarray:
    """The images (dates, looks) that fit interferograms (pairs, looks), up to a phase per look.

    Phases and logarithms of amplitudes are each solved by least squares. A star or a chain of
    pairs leaves one factor between its two sides open: it is taken so that the amplitudes come
    nearest to `guess` (dates, looks), or to a constant. A pair that is 0 is missing, and so is
    each date that the other pairs do not join to most of the rest.
    """
    images = np.zeros((len(days), bands.shape[1]), np.complex64)
    packed = np.ascontiguousarray(np.packbits(bands != 0, axis=0).T)
    _, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    for looks in np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1]):
        pairs = _largest_part(graph, bands[:, looks[0]] != 0, len(days))
        if not len(pairs):
            continue
        values, ends = bands[np.ix_(pairs, looks)], np.array(graph.pairs)[pairs]
        incidence = np.diff(np.eye(len(days))[ends], axis=1)[:, 0]
        sums, sizes = np.abs(incidence), np.log(np.abs(values))
        size = np.broadcast_to(sizes.mean(axis=0) / 2, (len(days), len(looks)))
        if guess is not None:
            size = np.log(np.maximum(guess[:, looks], 0.1 * np.exp(size)))
        size = size + _inverse(sums) @ (sizes - sums @ size)
        # Along a tree, wrapped phases add up exactly. What the other pairs leave is small.
        tree, phases = _shortest_tree(ends, days), angles(values)
        phase = _inverse(incidence[tree]) @ phases[tree]
        phase += _inverse(incidence) @ ((phases - incidence @ phase + np.pi) % (2 * np.pi) - np.pi)
        images[:, looks] = np.exp(size) * phasors(phase) * sums.any(axis=0)[:, None]
    return images


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(matrix.T @ matrix, 1e-10, hermitian=True) @ matrix.T


def _largest_part(graph: Graph, has_data: np.ndarray, dates: int) -> np.ndarray:
    """The pairs with data that join the most dates."""
    pairs = np.flatnonzero(has_data)
    parts = Graph(tuple(graph.pairs[pair] for pair in pairs)).parts(dates)
    return pairs[parts[graph.reference[pairs]] == np.bincount(parts).argmax()]


def _shortest_tree(ends: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Which of the pairs join all their dates in the least time; short ones are the cleanest."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    first, second = ends.T
    lengths = np.zeros((len(days), len(days)))
    lengths[first, second] = 1 + np.abs(days[first] - days[second])
    tree = minimum_spanning_tree(lengths).toarray()
    return (tree + tree.T)[first, second] > 0
