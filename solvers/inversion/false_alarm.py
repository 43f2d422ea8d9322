"""Thresholds that hold a false alarm rate, from a seeded simulation of this very search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..estimators.base import Check
from ..geometry.resolution import rayleigh
from ..numerics.cache import cached, digest
from ..numerics.small_systems import energy
from ..simulation.trials import noisy_images
from .search import Search
from .settings import SUBPROBLEM_SOLVERS

# Raise it when a change to NLS or to this simulation outdates cached thresholds.
REVISION = 2
# The looks that must not gain a scatterer; the worst of these decides.
SNRS_DB = (3, 30)
# The trials that the tail is fitted to.
TAIL_SHARE = 0.04
LEAST_TAIL = 200
TRIALS = (2000, 24_000)
MAX_NOISE_TRIALS = 60_000
# In units of `Search.effort`; for each order.
BUDGET = 1e6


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
    rng, rate = np.random.default_rng(0), search.settings.false_alarm
    trials = int(np.clip(BUDGET / search.effort, *TRIALS))
    found: list[float] = []

    def gains(chosen: Search, observed: np.ndarray, present: int) -> np.ndarray:
        """A look can skip an order, so this allows for the thresholds above."""
        parts = [chosen.misfits(fits) for fits in chosen(observed, check=check)]
        logs = np.vstack([np.zeros(observed.shape[1]), np.log(np.concatenate(parts, axis=1))])
        above = logs[present + 1 :] + np.cumsum([0, *found])[: chosen.orders - present, None]
        return logs[present] - above.min(axis=0)

    for present in range(search.orders - 1, 0, -1):
        levels = []
        for snr_db in SNRS_DB:
            looks = _looks(search, rates, present, snr_db, trials // len(SNRS_DB), rng)
            values = np.concatenate([gains(search, observed, present) for observed in looks])
            levels.append(_safe_level(values, rate))
        found.insert(0, max(levels))
    singles = Search(search.model, search.acquisitions, replace(search.settings, max_scatterers=1))
    parts = []
    for observed in _looks(singles, rates, 0, 0, min(4 * trials, MAX_NOISE_TRIALS), rng):
        parts.append(gains(singles, observed, 0))
        # Noise that passes as several scatterers also looks much like one.
        best = np.argsort(-parts[-1])[: len(parts[-1]) // 5 + 1]
        parts[-1][best] = gains(search, observed[:, best], 0)
    return (_safe_level(np.concatenate(parts), rate), *found)


def _looks(
    search: Search,
    rates: np.ndarray,
    present: int,
    snr_db: float,
    trials: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Batches of observations, with `present` scatterers anywhere within the limits."""
    for start in range(0, trials, search.batch_size):
        shape = (present, len(search.limits), min(search.batch_size, trials - start))
        parameters = rng.uniform(-0.9, 0.9, shape) * np.array(search.limits)[:, None]
        observed = search.model.observe(noisy_images(rates, parameters, snr_db, rng))
        yield observed / np.sqrt(energy(observed) / len(observed))


def _safe_level(values: np.ndarray, rate: float) -> float:
    """One standard error too high, since a rate that is too low is the lesser fault."""
    return sum(upper_quantile(values, rate))


def upper_quantile(values: np.ndarray, rate: float) -> tuple[float, float]:
    """What the values' distribution exceeds at `rate`, and the standard error of that.

    Too few trials reach so far, so the tail is continued as an exponential. Where its scale is
    seen to grow, as with pairs that share images, that growth is continued too.
    """
    tail = max(int(TAIL_SHARE * len(values)), LEAST_TAIL)
    top = -np.sort(-values)[: 5 * tail + 1]
    # In an exponential tail, each of these has the tail's scale as its mean.
    spacings = np.arange(1, len(top)) * -np.diff(top)
    scale, expected = float(spacings[:tail].mean()), rate * len(values)
    if expected >= tail / 2:
        return float(np.quantile(values, 1 - rate)), scale / expected**0.5
    # In ln(rate), the two means lie 1 beyond and 1 before the start of the tail.
    growth = max(scale - spacings[tail:].mean(), 0) / 2
    reach = np.log(tail / expected)
    level = top[tail] + scale * reach + growth * reach * (reach / 2 - 1)
    return float(level), scale * float(np.hypot(reach, 1)) / tail**0.5
