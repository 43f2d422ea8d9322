"""From matched positions to height errors: layover, offset and gate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..errors import SartomoError
from .error_statistics import Accuracy, accuracy
from .truth_matching import MAX_ORDER, detections, look_keys, order_table, pair_heights, site_sizes

# A median error (m) is suspect above the first, or above the second if the spread is far smaller.
LARGE_OFFSET, CLEAR_OFFSET = 5.0, 1.0
MOST_STATED = 100


@dataclass(frozen=True)
class Sites:
    """A site number for each estimate and each true height. Equal numbers are compared."""

    # For the log and the report.
    method: str
    of_estimates: np.ndarray
    of_truths: np.ndarray
    truths: np.ndarray
    # How many scatterers share each true one's look, if the truth says so.
    true_orders: np.ndarray | None = None
    # From each estimate to its truth.
    distances: np.ndarray | None = None
    # The errors of an interpolated truth.
    leave_one_out: np.ndarray | None = None


class Rules(NamedTuple):
    doubles: bool
    # In metres; 0 for none.
    gate: float
    truth_is_complete: bool
    # The field of the estimates' error bars, for messages.
    stdev_field: str
    # What is subtracted from the estimates (m), if anything.
    removed: float | None = None


class Matches(NamedTuple):
    """An entry for each match, gated or not."""

    truths: np.ndarray
    errors: np.ndarray
    kept: np.ndarray
    is_single: np.ndarray
    # Where one side has more heights, an offset itself decides which are paired.
    is_certain: np.ndarray


class Comparison:
    """`add` each part of a scene, and then read the results. Only the errors stay in memory."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._parts: list[Matches] = []
        self.estimates = self.paired = 0
        # How many estimates lie in looks with 0, 1, 2, … of them.
        self.by_order = np.zeros(MOST_STATED + 1, int)
        # Errors with a bar, and those within ±1.96 of it.
        self.with_bars = self.covered = 0
        self._orders = np.zeros((MAX_ORDER + 2,) * 2, int)
        self._found = np.zeros(MAX_ORDER + 2, int)

    def add(
        self, estimates: Mapping[str, np.ndarray], sites: Sites, check: Callable[[], None]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Which of the estimates are matched within the gate, and the columns of those matches."""
        heights, rules = estimates["height"] - (self.rules.removed or 0), self.rules
        self.method, self.leave_one_out = sites.method, sites.leave_one_out
        pairs = pair_heights(sites.of_estimates, heights, sites.of_truths, sites.truths, check)
        orders = _orders(estimates, sites)
        errors = heights[pairs.estimate] - sites.truths[pairs.truth]
        passed = np.abs(errors) <= (rules.gate or np.inf)
        single = (orders[pairs.estimate] == 1) & (pairs.truth_order == 1)
        if sites.true_orders is not None:
            single &= ~(sites.true_orders[pairs.truth] > 1)
        self.estimates, self.paired = self.estimates + len(heights), self.paired + len(errors)
        self.by_order += np.bincount(orders, minlength=len(self.by_order))
        if rules.truth_is_complete:
            table = order_table(sites.of_estimates, sites.of_truths)
            self._orders[: table.shape[0], : table.shape[1]] += table
            self._found += np.bincount(pairs.truth_order[passed], minlength=len(self._found))

        used = np.flatnonzero(single | rules.doubles)
        used = used[np.argsort(pairs.estimate[used], kind="stable")]
        index, errors, kept = pairs.estimate[used], errors[used], passed[used]
        truths = sites.truths[pairs.truth[used]]
        if "stdev" in estimates:
            bars = 1.96 * estimates["stdev"][index]
            self.with_bars += np.count_nonzero(bars > 0)
            self.covered += np.count_nonzero((bars > 0) & (np.abs(errors) <= bars))
        is_certain = (pairs.estimate_order == pairs.truth_order)[used]
        self._parts.append(
            Matches(truths.astype("f4"), errors, kept, orders[index] == 1, is_certain)
        )
        columns = {"scatterers": orders[index], "truth": truths, "error": errors}
        if sites.distances is not None:
            columns["distance"] = sites.distances[index]
        return index[kept], {name: values[kept] for name, values in columns.items()}

    @cached_property
    def matches(self) -> Matches:
        parts, self._parts = self._parts, []
        matches = Matches(*map(np.concatenate, zip(*parts)))
        if not len(matches.errors):
            raise SartomoError(
                f"No matches: all {self.paired:,} estimates with a truth lie in looks with "
                "several scatterers. Turn on DOUBLES to include those."
            )
        return matches

    @cached_property
    def _raw(self) -> Accuracy:
        errors, is_certain = self.matches.errors, self.matches.is_certain
        return accuracy(errors[is_certain] if is_certain.any() else errors)

    @property
    def offset(self) -> float:
        """The median error before the gate, and before any offset was removed."""
        return self._raw.median if self.rules.removed is None else self.rules.removed

    @property
    def offset_is_suspect(self) -> bool:
        """It suggests different vertical datums."""
        return abs(self.offset) > min(LARGE_OFFSET, max(CLEAR_OFFSET, 3 * self._raw.nmad))

    @cached_property
    def statistics(self) -> Accuracy:
        """Of the errors within the gate."""
        if not self.count:
            raise SartomoError(
                f"No matches are left: the gate of ±{self.rules.gate:g} m dropped all "
                f"{self.gated:,}. The median error is {self.offset:+.2f} m. Widen the gate, or "
                "turn on REMOVE_OFFSET."
            )
        return accuracy(self.matches.errors[self.matches.kept])

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.matches.kept))

    @property
    def gated(self) -> int:
        return len(self.matches.kept) - self.count

    @property
    def detections(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If the truth is complete, what `order_table` and `detections` give for the scene."""
        if not self.rules.truth_is_complete:
            return None
        rows, cols = np.max(np.nonzero(self._orders), axis=1) + 1
        table = self._orders[:rows, :cols]
        return table, detections(table, self._found[:rows])


def _orders(estimates: Mapping[str, np.ndarray], sites: Sites) -> np.ndarray:
    """How many scatterers each estimate's look has, also after filtering or geocoding."""
    has_looks = "row" in estimates
    orders = site_sizes(
        look_keys(estimates["row"], estimates["col"]) if has_looks else sites.of_estimates
    )
    if "scatterers" in estimates:
        orders = np.maximum(orders, np.nan_to_num(estimates["scatterers"]))
    return orders.clip(0, MOST_STATED).astype(np.int32)
