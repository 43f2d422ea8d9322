"""Model-order selection: the order k that minimises ln(misfit) + penalty(k)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..estimators.base import Check
from .false_alarm import thresholds
from .scatterers import Table, evidence_names, rows_of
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

    @classmethod
    def of(cls, search: Search, check: Check = lambda: None) -> Criterion:
        """For a false alarm rate, this takes a few seconds unless the thresholds are cached."""
        name, model = search.settings.criterion, search.model
        steps = thresholds(search, check) if name == FALSE_ALARM_RATE else ()
        unknowns = tuple(search.unknowns(order + 1) for order in range(search.orders))
        return cls(name, model.observations, model.freedom, unknowns, steps, len(search.limits))

    def scores(self, misfits: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """(1 + orders, looks), from `Search.misfits` and each look's number of observations.

        No scatterer scores 0, and the lowest score wins.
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
        return np.vstack([np.zeros(len(samples)), np.log(misfits) + penalties])

    def choose(self, misfits: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Each look's number of scatterers."""
        return self.scores(misfits, samples).argmin(axis=0)

    def table_scores(self, candidates: Table) -> np.ndarray:
        """The scores of each candidate's look."""
        names = evidence_names(len(self.unknowns))[: len(self.unknowns)]
        misfits = np.stack([candidates[name] for name in names])
        return self.scores(np.where(misfits > 0, misfits, np.inf), candidates["samples"])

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
