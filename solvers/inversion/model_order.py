"""Model-order selection: the order k that minimises ln(misfit) + penalty(k).

With a false alarm rate, a further scatterer is credited with no more than its *gain*: what it
explains that drift and glint of the others do not (`weighted.real_gain`).
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..estimators.base import Check
from .false_alarm import thresholds
from .scatterers import Table, gain_names, misfit_names, rows_of
from .search import Search
from .settings import FALSE_ALARM_RATE


class Criterion(NamedTuple):
    """Plain numbers, so that it can be sent to a worker."""

    name: str
    # What a complete look has: observations, and the independent real numbers in them.
    observations: int
    freedom: int
    # Per order from 1: the real unknowns, and for a false alarm rate the step in penalty.
    unknowns: tuple[int, ...]
    thresholds: tuple[float, ...]
    # The searched parameters of a scatterer: its height and its motion.
    searched: int
    uses_gains: bool

    @classmethod
    def of(cls, search: Search, check: Check = lambda: None) -> Criterion:
        """For a false alarm rate, this takes a few seconds unless the thresholds are cached."""
        name, model = search.settings.criterion, search.model
        steps = thresholds(search, check) if name == FALSE_ALARM_RATE else ()
        unknowns = tuple(search.unknowns(order + 1) for order in range(search.orders))
        uses_gains = name == FALSE_ALARM_RATE and not search.settings.ideal_scatterers
        sizes = model.observations, model.freedom, unknowns
        return cls(name, *sizes, steps, len(search.limits), uses_gains)

    def scores(
        self, misfits: np.ndarray, samples: np.ndarray, gains: Iterable[np.ndarray] = ()
    ) -> np.ndarray:
        """(1 + orders, looks), from `Search.misfits` and each look's number of observations.

        `gains` is (orders − 1, looks), with NaN where there is none. No scatterer scores 0,
        and the lowest score wins.
        """
        freedom = self.freedom * samples / self.observations
        if self.name == FALSE_ALARM_RATE:
            # The tail of a ratio of misfits falls in step with the freedom that is left.
            unknowns = np.array(self.unknowns)[:, None]
            stretch = (self.freedom - unknowns) / np.maximum(freedom - unknowns, 1)
            steps = np.array(self.thresholds)[:, None] * stretch
        elif self.name == "BIC":
            # As in the paper, a searched parameter counts three times, and γ twice.
            steps = (3 * self.searched + 2) * np.log(freedom / 2) / freedom
        else:
            steps = 2 * (self.searched + 2) / freedom
        penalties = np.broadcast_to(steps, misfits.shape).cumsum(axis=0)
        logs = np.log(misfits)
        for order, gain in enumerate(gains if self.uses_gains else (), 1):
            logs[order] = np.fmax(logs[order], logs[order - 1] - gain)
        return np.vstack([np.zeros(len(samples)), logs + penalties])

    def table_scores(self, candidates: Table) -> np.ndarray:
        """The scores of each candidate's look."""
        orders, samples = len(self.unknowns), candidates["samples"]
        misfits = np.stack([candidates[name] for name in misfit_names(orders)])
        gains = (candidates[name] for name in gain_names(orders))
        return self.scores(np.where(misfits > 0, misfits, np.inf), samples, gains)

    def selected(self, candidates: Table) -> Table:
        """The candidates of each look's best order.

        A look that only just passes has probably been lucky with its noise. So its error bars are
        widened by how far a χ² that is cut off at the threshold falls short of its mean.
        """
        from scipy.special import gammainc

        scores = self.table_scores(candidates)
        rows = np.flatnonzero(scores.argmin(axis=0) == candidates["scatterers"])
        table, scores = rows_of(candidates, rows), scores[:, rows]
        order = table["scatterers"]
        fewer = np.minimum.accumulate(scores)[order - 1, np.arange(len(rows))]
        freedom = self.freedom * table["samples"] / self.observations
        shape = (freedom - np.array(self.unknowns)[order - 1]) / 2
        cut = shape * np.exp(fewer - scores.min(axis=0))
        widening = np.sqrt(gammainc(shape, cut) / gammainc(shape + 1, cut))
        return {**table, **{n: table[n] * widening for n in ("h_stdev", "v_stdev") if n in table}}
