"""Each scatterer's phase on each date, about its fitted model.

A look is y = Σ a·exp(j·(model + residual)) + noise over its scatterers. One date does not tell
two scatterers apart, but their relative phase changes with the baseline, so a few dates do. Each
scatterer is therefore predicted from the dates around, and taken out before the other is read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.phasors import angles, phasors, unit
from .own_dates import refit
from .spans import lifetimes, look_lifetimes, masked_mean

# The standard deviation, in dates, of the window that gives the slow part of a residual.
WINDOW = 2.0
ROUNDS = 3
# A phase that is less sure than this (rad) is ill-determined.
WORST_STDEV = np.pi / 4
# A residual may go on past ±π only where the dates around agree this well.
STEADY = 0.6


class Traces(NamedTuple):
    """Three of (scatterers, dates, looks), and two of (scatterers, parameters, looks)."""

    # In radians, about `parameters`. Where it is ill-determined, what the dates around suggest.
    residual: np.ndarray
    # In radians; NaN where the residual is ill-determined.
    stdev: np.ndarray
    exists: np.ndarray
    parameters: np.ndarray
    # Of the parameters of scatterers that were fitted again on their own dates; else NaN.
    deviations: np.ndarray


def trace(
    values: np.ndarray, rates: np.ndarray, parameters: np.ndarray, has_amplitudes: bool = True
) -> Traces:
    """Follow the scatterers of looks that all have the same number of them.

    `values` is (dates, looks) in the order of time, with 0 for no data. A scatterer's model phase
    is the sum of `rates` (parameters, dates, looks) times its `parameters`.
    """
    has_data, steering = values != 0, steering_of(rates, parameters)
    signals = reflectivities(values, steering)[:, None] * steering * has_data
    lit = np.ones(values.shape, dtype=bool)
    if has_amplitudes and len(steering) > 1:
        # A facade and its roof are built together, and a fit mimics that by letting them beat.
        lit = look_lifetimes(values, signals)
        has_data &= lit
        signals = reflectivities(values * lit, steering)[:, None] * steering * has_data
    exists = np.repeat(lit[None], len(steering), axis=0)

    def alone(index: int) -> np.ndarray:
        return (values - signals.sum(axis=0) + signals[index]) * steering[index].conj()

    strongest = np.abs(signals).sum(axis=1).argmax(axis=0)
    for turn in range(ROUNDS if len(steering) > 1 else 0):
        for index, each in enumerate(steering):
            echo = alone(index)
            if has_amplitudes:
                span = lifetimes(echo, has_data, _expected(echo * exists[index]))
                # Until the strongest has its span, what is left of it hides the others.
                exists[index] = lit & (span | ((turn == 0) & (strongest != index)))
            used = exists[index] & has_data
            expected = unit(_around(echo * used, 1))
            signals[index] = (
                masked_mean((echo * expected.conj()).real, used) * expected * each * used
            )
    parts = []
    for index, own in enumerate(parameters):
        echo = alone(index)
        if has_amplitudes and len(steering) == 1:
            exists[index] = lifetimes(echo, has_data)
        used = exists[index] & has_data
        residual, stdev = _measured(echo * used, used, len(steering) > 1)
        change, deviations = np.zeros(own.shape), np.full(own.shape, np.nan)
        looks = np.flatnonzero(~exists[index].all(axis=0))
        if len(looks):
            change[:, looks], deviations[:, looks] = refit(
                residual[:, looks], np.isfinite(stdev[:, looks]), rates[..., looks]
            )
            residual[:, looks] -= (rates[..., looks] * change[:, None, looks]).sum(axis=0)
        parts.append((residual, stdev, exists[index], own + change, deviations))
    return Traces(*map(np.array, zip(*parts)))


def steering_of(rates: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """(scatterers, dates, looks): exp(j·model)."""
    return phasors(np.einsum("pnl,kpl->knl", rates, parameters))


def reflectivities(values: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """γ (scatterers, looks) by least squares over the dates with data."""
    seen = steering.conj() * (values != 0)
    normal = np.einsum("knl,qnl->lkq", seen, steering) + 1e-3 * np.eye(len(steering))
    matched = np.einsum("knl,nl->lk", seen, values)
    return np.linalg.solve(normal, matched[..., None])[..., 0].T.astype(np.complex64)


def _around(values: np.ndarray, own_weight: float) -> np.ndarray:
    """A weighted sum over nearby dates, and a little of all: that steadies a calm scatterer."""
    dates = np.arange(len(values), dtype=np.float32)
    weights = np.exp(-0.5 * (np.subtract.outer(dates, dates) / WINDOW) ** 2) + 1 / len(dates)
    np.fill_diagonal(weights, own_weight)
    return (weights @ np.ascontiguousarray(values).view(np.float32)).view(values.dtype)


def _expected(echo: np.ndarray) -> np.ndarray:
    """Each date's phasor as the other dates predict it."""
    return unit(_around(echo, 0))


def _measured(echo: np.ndarray, used: np.ndarray, is_shared: bool) -> tuple[np.ndarray, np.ndarray]:
    """The unwrapped phase of a scatterer's `echo`, and its standard deviation."""
    size, turned = np.abs(echo), echo * _expected(echo).conj()
    amplitude, noise = masked_mean(turned.real, used), masked_mean(turned.imag**2, used)
    if is_shared:
        # What is left of the other scatterer shows as a wrong amplitude, and bends the phase too.
        noise = np.maximum(noise, (size - amplitude) ** 2)
    # That of a von Mises distribution, whose concentration grows with the date's own amplitude.
    stdev = np.sqrt(noise / np.maximum(amplitude * size, 1e-30))
    is_known = used & (stdev < WORST_STDEV) & (amplitude > 0)

    slow = _around(echo, 1)
    centre = unit(echo.sum(axis=0))
    phase = angles(slow * centre.conj())
    turns = np.rint(np.diff(phase, axis=0) / (2 * np.pi))
    is_steady = np.abs(slow) > STEADY * _around(size, 1)
    is_sure = ((turns == 0) | (is_steady[1:] & is_steady[:-1])).all(axis=0)
    phase[1:] -= 2 * np.pi * np.cumsum(turns, axis=0) * is_sure
    return phase + angles(echo * slow.conj()) * is_known, np.where(is_known, stdev, np.nan)
