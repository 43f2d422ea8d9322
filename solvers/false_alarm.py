"""Thresholds that hold a false alarm rate, from a seeded simulation of this very search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cache import cached, digest
from .estimators.base import Check
from .resolution import rayleigh
from .search import Search
from .settings import SUBPROBLEM_SOLVERS
from .small_systems import energy
from .trials import noisy_images

# Raise it when a change to NLS or to this simulation outdates cached thresholds.
REVISION = 1
# The looks that must not gain a scatterer; the worst of these decides.
SNRS_DB = (5, 30)
# The trials that an exponential tail is fitted to, beyond which the simulation sees too few.
TAIL = 250
TRIALS = (1500, 30_000)
# In units of `Search.effort`; about two seconds.
BUDGET = 2e6


def thresholds(search: Search, check: Check) -> tuple[float, ...]:
    """For each order, by how much it must lower ln(misfit) from the order before."""
    settings, acquisitions, model = search.settings, search.acquisitions, search.model
    # NLS finds the lowest misfits, so its thresholds are safe for every method.
    step = max(search.steps[0], min(rayleigh(acquisitions.kz) / 13, search.limits[0] / 8))
    plain = replace(settings, method="NLS", subproblem=SUBPROBLEM_SOLVERS[0], height_step=step)
    rates = np.column_stack([acquisitions.kz, *(axis.rates for axis in search.axes)])
    key = digest(
        REVISION,
        [model.name, model.images, model.graph and model.graph.pairs],
        [rates, np.round(search.limits, 6), step, search.orders, settings.false_alarm],
    )
    centred = replace(plain, height_min=-search.limits[0], height_max=search.limits[0])
    return cached(
        key, search.orders, lambda: _simulate(Search(model, acquisitions, centred), rates, check)
    )


def _simulate(search: Search, rates: np.ndarray, check: Check) -> tuple[float, ...]:
    rng = np.random.default_rng(20_200_728)
    trials = int(np.clip(BUDGET / search.effort, *TRIALS))
    found: list[float] = []
    # A look can skip an order, so each threshold allows for those above it.
    for present in reversed(range(search.orders)):
        levels = SNRS_DB if present else (0,)
        worst = 0.0
        for snr_db in levels:
            logs = _log_misfits(search, rates, present, snr_db, trials // len(levels), rng, check)
            above = logs[present + 1 :] + np.cumsum([0, *found])[:, None]
            gains = logs[present] - above.min(axis=0)
            worst = max(worst, upper_quantile(gains, search.settings.false_alarm))
        found.insert(0, worst)
    return tuple(found)


def _log_misfits(
    search: Search,
    rates: np.ndarray,
    present: int,
    snr_db: float,
    trials: int,
    rng: np.random.Generator,
    check: Check,
) -> np.ndarray:
    """(1 + orders, trials), for looks with `present` scatterers anywhere within the limits."""
    parts = []
    for start in range(0, trials, search.batch_size):
        shape = (present, len(search.limits), min(search.batch_size, trials - start))
        parameters = rng.uniform(-0.9, 0.9, shape) * np.array(search.limits)[:, None]
        observed = search.model.observe(noisy_images(rates, parameters, snr_db, rng))
        observed /= np.sqrt(energy(observed) / len(observed))
        parts += [search.misfits(found) for found in search(observed, check=check)]
    return np.vstack([np.zeros(trials), np.log(np.concatenate(parts, axis=1))])


def upper_quantile(values: np.ndarray, rate: float) -> float:
    """What a share `rate` of the values' distribution exceeds."""
    tail = min(TAIL, len(values) // 5)
    if rate * len(values) >= tail:
        return float(np.quantile(values, 1 - rate))
    top = np.sort(values)[-tail - 1 :]
    return float(top[0] + (top[1:] - top[0]).mean() * np.log(tail / (rate * len(values))))
