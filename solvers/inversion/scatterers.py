"""Scatterers as a table: a dict of equally long columns, with a row per scatterer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..fitting.error_bars import assess
from ..fitting.weighted import Parts, weighted_fit
from ..geometry.motion import DAYS_PER_YEAR, MOTIONS, Motion
from ..numerics.small_systems import power
from .search import Found, Search

Table = dict[str, np.ndarray]
INTEGER_COLUMNS = ("look", "row", "col", "scatterers", "rank", "samples", "converged")
_MOTION_COLUMNS = {
    "velocity": ("velocity", "v_stdev"),
    "seasonal": ("seasonal", "peak_day"),
    "thermal": ("thermal",),
}


def column_names(motion: Motion) -> list[str]:
    """The columns that describe a scatterer."""
    names = ["scatterers", "rank", "height", "h_stdev", "amplitude", "snr_db", "coherence"]
    return names + [name for term in MOTIONS[motion.model] for name in _MOTION_COLUMNS[term]]


def evidence_names(orders: int) -> list[str]:
    """What selection needs. Each candidate has all of its look's, so that it stands alone."""
    return [*misfit_names(orders), "samples", "converged", *gain_names(orders)]


def misfit_names(orders: int) -> list[str]:
    return [f"misfit_{order}" for order in range(1, orders + 1)]


def gain_names(orders: int) -> list[str]:
    return [f"gain_{order}" for order in range(2, orders + 1)]


def empty(names: Sequence[str]) -> Table:
    return {name: np.zeros(0, int if name in INTEGER_COLUMNS else float) for name in names}


def rows_of(table: Mapping[str, np.ndarray], rows: np.ndarray) -> Table:
    return {name: values[rows] for name, values in table.items()}


def joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def describe(
    search: Search, found: Found, order: int, scale: np.ndarray, weights: Parts | None
) -> Table:
    """The fit of one order to a batch's looks. `scale` is their unit of amplitude."""
    batch, fit, looks = found.batch, found.fits[order - 1], len(found.looks)
    quality, strength = assess(batch, fit), power(fit.amplitudes)
    deviations = quality.deviations
    # In the layover of pairs, a residual is no longer one scatterer's amplitude and phase.
    if weights and (order == 1 or not search.model.has_gauge):
        fit, deviations = weighted_fit(batch, fit, weights)
    parameters = found.centres + fit.parameters
    snr = strength / quality.noise
    if search.model.is_quadratic and not search.model.has_gauge:
        # The fake model's γ is a power, and an interferogram has twice an image's noise.
        strength, snr = np.sqrt(strength), 2 * snr
    columns = {
        "look": found.looks,
        "scatterers": np.full(looks, order),
        "rank": 1 + np.argsort(np.argsort(-strength, axis=0, kind="stable"), axis=0),
        "height": parameters[:, 0],
        "h_stdev": deviations[:, 0],
        "amplitude": np.sqrt(strength) * scale,
        "snr_db": 10 * np.log10(snr),
        "coherence": quality.coherence,
        "samples": batch.samples,
        "converged": fit.converged.astype(int),
    }
    for index, axis in enumerate(search.axes, 1):
        columns[axis.name] = parameters[:, index] * (np.nan if axis.name in search.unseen else 1)
        if axis.name == "velocity":
            columns["v_stdev"] = deviations[:, index]
    if "seasonal_cos" in columns:
        wave = columns.pop("seasonal_cos") + 1j * columns.pop("seasonal_sin")
        columns["seasonal"] = np.abs(wave)
        columns["peak_day"] = np.angle(wave) / (2 * np.pi) % 1 * DAYS_PER_YEAR
    elif "seasonal" in columns:
        columns["peak_day"] = np.full(looks, search.settings.motion.peak_day, dtype=float)
    return {
        name: np.broadcast_to(values, strength.shape).ravel() for name, values in columns.items()
    }
