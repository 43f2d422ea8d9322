"""Ways to pair the images of a stack."""

from __future__ import annotations

from itertools import combinations
from typing import Callable

import numpy as np

from ..errors import SartomoError
from ..numerics.heaviest_matching import heaviest_matching
from .acquisitions import Acquisitions
from .graph import Graph


def _by_date(acquisitions: Acquisitions) -> list[int]:
    return list(map(int, np.argsort(acquisitions.days, kind="stable")))


def sequential_pairs(acquisitions: Acquisitions) -> Graph:
    """The first with the second, the third with the fourth, … Images of one date stay together."""
    order, days = _by_date(acquisitions), acquisitions.days
    pairs, position = [], 0
    while position + 1 < len(order):
        first, second, *rest = order[position : position + 3]
        if rest and days[first] != days[second] == days[rest[0]]:
            position += 1
        else:
            pairs.append((first, second))
            position += 2
    return Graph.of(pairs, acquisitions.names)


def chain(acquisitions: Acquisitions) -> Graph:
    order = _by_date(acquisitions)
    return Graph.of(zip(order, order[1:]), acquisitions.names)


def all_pairs(acquisitions: Acquisitions) -> Graph:
    return Graph.of(combinations(_by_date(acquisitions), 2), acquisitions.names)


def _central_image(acquisitions: Acquisitions) -> int:
    """The image nearest to the others in time and in baseline."""
    spreads = [(v - v.mean()) / (v.std() or 1) for v in (acquisitions.days, acquisitions.kz)]
    return int(np.hypot(*spreads).argmin())


def single_master(acquisitions: Acquisitions, reference: int | None = None) -> Graph:
    if reference is None:
        reference = _central_image(acquisitions)
    others = (image for image in _by_date(acquisitions) if image != reference)
    return Graph.of(((reference, image) for image in others), acquisitions.names)


def small_baseline(
    acquisitions: Acquisitions, max_days: float | None = None, max_dkz: float | None = None
) -> Graph:
    """All pairs within both limits. With no limit on days, each image with the next three."""
    days, kz, order = acquisitions.days, acquisitions.kz, _by_date(acquisitions)
    pairs = (
        (first, second)
        for position, first in enumerate(order)
        for second in order[position + 1 : position + 4 if max_days is None else None]
        if (max_days is None or days[second] - days[first] <= max_days)
        and (max_dkz is None or abs(kz[second] - kz[first]) <= max_dkz)
    )
    return Graph.of(pairs, acquisitions.names)


def best_precision(acquisitions: Acquisitions, max_days: float | None = None) -> Graph:
    """The disjoint pairs within `max_days` with the largest Σ Δkz², so the least height bound.

    The default limit is the longest of the sequential pairs.
    """

    days, kz = acquisitions.days, acquisitions.kz
    if max_days is None:
        max_days = np.abs(sequential_pairs(acquisitions).differences(days)).max()
    order = np.array(_by_date(acquisitions))
    is_allowed = np.abs(days[order, None] - days[order]) <= max_days
    # The small constant keeps a pair of equal baselines, which still shows layover.
    weights = ((kz[order, None] - kz[order]) / np.ptp(kz)) ** 2 + 1e-7
    np.fill_diagonal(is_allowed, False)
    if not is_allowed.any():
        raise SartomoError(f"No two images are within {max_days:g} days. Allow more days.")
    pairs = sorted(heaviest_matching(np.where(is_allowed, weights, 0)))
    return Graph.of(order[np.array(pairs)].tolist(), acquisitions.names)


# Each with its defaults.
STRATEGIES: dict[str, Callable[[Acquisitions], Graph]] = {
    "Sequential pairs": sequential_pairs,
    "Single master": single_master,
    "Chain": chain,
    "Small baseline": small_baseline,
    "All pairs": all_pairs,
    "Best precision": best_precision,
}
