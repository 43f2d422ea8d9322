"""The heaviest matching of a graph, by branch and bound on scipy's assignment solver."""

from __future__ import annotations

import heapq
from itertools import count

import numpy as np

# After this many assignments of 100 nodes, the best matching so far is returned.
MAX_ASSIGNMENTS = 3000
Pairs = list[tuple[int, int]]


def heaviest_matching(weights: np.ndarray) -> Pairs:
    """Disjoint pairs (lower, higher) with the largest sum of symmetric weights; 0 is no edge.

    An assignment covers the nodes with cycles, and half its weight bounds every matching. Even
    cycles split into matchings without loss. An odd one is branched on: some edge of it is out.
    """
    best: Pairs = []
    best_weight, tie_break = 0.0, count()
    queue: list[tuple[float, int, Pairs, Pairs]] = [(-np.inf, next(tie_break), [], [])]
    for _ in range(max(int(MAX_ASSIGNMENTS * min(100 / len(weights), 1) ** 2), 1)):
        if not queue or -queue[0][0] <= best_weight * (1 + 1e-9):
            break
        _, _, taken, banned = heapq.heappop(queue)
        bound, pairs, odd_edge = _relaxed(weights, taken, banned)
        weight = sum(weights[pair] for pair in pairs)
        if weight > best_weight:
            best, best_weight = pairs, weight
        if odd_edge:
            heapq.heappush(queue, (-bound, next(tie_break), [*taken, odd_edge], banned))
            heapq.heappush(queue, (-bound, next(tie_break), taken, [*banned, odd_edge]))
    return [(min(pair), max(pair)) for pair in best]


def _relaxed(
    weights: np.ndarray, taken: Pairs, banned: Pairs
) -> tuple[float, Pairs, tuple[int, int] | None]:
    """The bound, a matching near it, and an edge of an odd cycle if there is one."""
    from scipy.optimize import linear_sum_assignment

    free = weights.copy()
    for first, second in banned:
        free[first, second] = free[second, first] = 0
    used = [node for pair in taken for node in pair]
    free[used] = free[:, used] = 0
    nodes, successor = linear_sum_assignment(free, maximize=True)
    bound = free[nodes, successor].sum() / 2 + sum(weights[pair] for pair in taken)
    pairs, odd_edge, unseen = list(taken), None, set(nodes.tolist())
    while unseen:
        cycle = [min(unseen)]
        while successor[cycle[-1]] != cycle[0]:
            cycle.append(int(successor[cycle[-1]]))
        unseen -= set(cycle)
        edges = list(zip(cycle, cycle[1:] + cycle[:1]))
        turns = range(len(edges) if len(edges) % 2 else 2)
        options = [(edges[turn:] + edges[:turn])[: len(edges) - 1 : 2] for turn in turns]
        chosen = max(options, key=lambda option: sum(free[edge] for edge in option))
        pairs += [edge for edge in chosen if free[edge]]
        if len(edges) % 2 and all(free[edge] for edge in edges):
            odd_edge = max(edges, key=lambda edge: free[edge])
    return bound, pairs, odd_edge
