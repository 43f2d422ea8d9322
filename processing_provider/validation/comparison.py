"""From matched positions to height errors: layover, offset and gate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.validation.error_statistics import Accuracy, accuracy
from ...solvers.validation.truth_matching import detections, order_table, pair_heights, site_sizes
from .points import Points
from .sites import Sites

# A median error (m) is suspect above the first, or above the second if the spread is far smaller.
LARGE_OFFSET, CLEAR_OFFSET = 5.0, 1.0


@dataclass(frozen=True)
class Rules:
    doubles: bool
    remove_offset: bool
    # In metres; 0 for none.
    gate: float
    truth_is_complete: bool


@dataclass(frozen=True)
class Comparison:
    """The arrays have an entry for each match, gated or not."""

    rules: Rules
    # The match's index among the estimates, and how many estimates its look has.
    index: np.ndarray
    orders: np.ndarray
    truths: np.ndarray
    errors: np.ndarray
    kept: np.ndarray
    # Of the errors that are kept.
    statistics: Accuracy
    # The median error before the gate, and whether it suggests different vertical datums.
    offset: float
    offset_is_suspect: bool
    # How many estimates lie in looks with 0, 1, 2, … of them.
    by_order: np.ndarray
    left_out_for_layover: int
    # If the truth is complete: see `order_table` and `detections`.
    order_table: np.ndarray | None
    detections: np.ndarray | None

    @property
    def count(self) -> int:
        return int(self.kept.sum())

    @property
    def gated(self) -> int:
        return len(self.kept) - self.count


def compare(estimates: Points, sites: Sites, rules: Rules, check: Callable[[], None]) -> Comparison:
    heights, truths = estimates["height"], sites.truths
    pairs = pair_heights(sites.of_estimates, heights, sites.of_truths, truths, check)
    if not len(pairs.estimate):
        raise SartomoError(
            f"No matches: the looks of {estimates.label} and of the truth do not overlap. Check "
            "that 'row' and 'col' count from 0 in the same stack, with one row per scatterer."
        )
    orders = _orders(estimates, sites)
    check()
    table = order_table(sites.of_estimates, sites.of_truths) if rules.truth_is_complete else None

    def eligible() -> np.ndarray:
        single = (orders[pairs.estimate] == 1) & (pairs.truth_order == 1)
        if sites.true_orders is not None:
            single &= ~(sites.true_orders[pairs.truth] > 1)
        return single | rules.doubles

    if not eligible().any():
        raise SartomoError(
            f"No matches: all {len(pairs.estimate):,} estimates with a truth lie in looks with "
            "several scatterers. Turn on DOUBLES to include those."
        )
    errors = heights[pairs.estimate] - truths[pairs.truth]
    # Where one side has more heights, the offset itself decides which are paired.
    certain = eligible() & (pairs.estimate_order == pairs.truth_order)
    raw = accuracy(errors[certain if certain.any() else eligible()])
    if rules.remove_offset:
        heights = heights - raw.median
        pairs = pair_heights(sites.of_estimates, heights, sites.of_truths, truths, check)
        errors = heights[pairs.estimate] - truths[pairs.truth]
    passed, used = np.abs(errors) <= (rules.gate or np.inf), eligible()
    if not (passed & used).any():
        raise SartomoError(
            f"No matches are left: the gate of ±{rules.gate:g} m dropped all {used.sum():,}. The "
            f"median error is {raw.median:+.2f} m. Widen the gate, or turn on REMOVE_OFFSET."
        )
    index = pairs.estimate[used]
    return Comparison(
        rules,
        index,
        orders[index],
        truths[pairs.truth[used]],
        errors[used],
        passed[used],
        accuracy(errors[passed & used]),
        raw.median,
        abs(raw.median) > min(LARGE_OFFSET, max(CLEAR_OFFSET, 3 * raw.nmad)),
        np.bincount(orders),
        int(np.count_nonzero(~used)),
        table,
        None if table is None else detections(table, pairs.truth_order[passed]),
    )


def _orders(estimates: Points, sites: Sites) -> np.ndarray:
    """How many scatterers each estimate's look has, also after filtering or geocoding."""
    orders = site_sizes(estimates.looks if "row" in estimates else sites.of_estimates)
    if "scatterers" in estimates:
        stated = np.nan_to_num(estimates["scatterers"]).clip(0, 100)
        orders = np.maximum(orders, stated.astype(orders.dtype))
    return orders
