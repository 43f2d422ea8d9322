"""Cramér–Rao bounds for one scatterer."""

from __future__ import annotations

import numpy as np

from .acquisitions import Acquisitions
from .graph import Graph
from .motion import Motion


def parameter_bounds(
    acquisitions: Acquisitions,
    snr_db: float,
    motion: Motion | None = None,
    graph: Graph | None = None,
) -> np.ndarray:
    """The least standard deviations of height (m) and of each motion parameter.

    Each image's phase has the variance 1/(2·SNR). With a graph, only phase differences within
    its connected parts are seen, so disjoint pairs give σ = 1/√(SNR·Σ Δkz²).
    """
    axes = (motion or Motion()).axes(acquisitions)
    rates = np.column_stack([acquisitions.kz, *(axis.rates for axis in axes)])
    parts = np.zeros(len(rates), dtype=int) if graph is None else graph.parts(len(rates))
    for part in np.unique(parts):
        rates[parts == part] -= rates[parts == part].mean(axis=0)
    information = 2 * 10 ** (snr_db / 10) * rates.T @ rates
    if np.linalg.matrix_rank(information) < len(information):
        return np.full(len(information), np.inf)
    return np.sqrt(np.diag(np.linalg.inv(information)))


def height_bound(
    acquisitions: Acquisitions,
    snr_db: float,
    motion: Motion | None = None,
    graph: Graph | None = None,
) -> float:
    return float(parameter_bounds(acquisitions, snr_db, motion, graph)[0])
