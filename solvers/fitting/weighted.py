"""Generalised least squares under the noise of real scatterers (see `noise`).

Each function takes one Gauss–Newton step from a plain fit. Drift belongs to one scatterer, whose
signal is the *frame*; that of another is as good as white there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.blas import product
from ..numerics.phasors import unit
from ..numerics.small_systems import diagonal, gram, solve
from .batch import Batch, Fit
from .error_bars import student_widening
from .noise import LEVELS, Part
from .refinement import COST_FLOOR, derivatives

# The standard deviation of a scatterer's relative change of amplitude, from the middle of the
# baselines to either end. Above this SNR it grows as the noise falls: a close double then shows
# more than a ramp, so steeper ramps can be excused at no loss.
GLINT, GLINT_SNR = 0.04, 40
# Products of images have higher thresholds, which excuse a part of a glint already.
QUADRATIC_GLINT = 0.028
# In −2·ln(likelihood), for each part that drifts. Otherwise chance would take some true doubles.
DRIFT_PENALTY = 2
# Scatterers whose heights differ by less than this RMS phase (rad), a seventh of the resolution,
# are one whose reflectivity changes with time.
SAME_HEIGHT = 0.25
Parts = tuple[Part, Part]


def _terms(batch: Batch, fit: Fit) -> np.ndarray:
    return batch.steering(fit.parameters) * fit.amplitudes[:, None]


def _columns(batch: Batch, fit: Fit, frame: np.ndarray) -> np.ndarray:
    """The Jacobian, a glint and the residual in the frame, (unknowns + 2, observations, looks)."""
    signal, changes = derivatives(batch, fit)
    frame = batch.model.align(frame, signal)
    ramp = batch.rates[0] / (3**0.5 * batch.rates[0].std(axis=0))
    changes[-1] = frame * ramp
    columns = batch.model.linearise(changes, signal)
    columns = np.concatenate([columns, batch.residual(signal)[None]])
    columns *= unit(batch.model.predict(frame)).conj()
    return columns


def _normal(columns: np.ndarray, parts: Parts, weights: list[np.ndarray]) -> np.ndarray:
    """The Gram matrix of the columns, with each part's weights (basis, looks)."""
    count, rows, looks = columns.shape
    white = np.zeros((count, max(len(part.whole) for part in parts), looks), np.complex64)
    for part, weight, source, target in zip(
        parts, weights, (columns.real, columns.imag), (white.real, white.imag)
    ):
        turned = product(part.whole, source.transpose(1, 0, 2).reshape(rows, -1))
        target[:, : len(turned)] = turned.reshape(-1, count, looks).swapaxes(0, 1) * np.sqrt(weight)
    normal = gram(white).astype(float)
    diagonal(normal)[:] *= 1 + 1e-6
    return normal


def _score(batch: Batch, fit: Fit, frame: np.ndarray, parts: Parts) -> np.ndarray:
    """ln(weighted misfit), with the penalty for the drift and glint that it takes."""
    columns, looks = _columns(batch, fit, frame), np.arange(len(batch))
    amplitude, phase = parts
    if len(fit.parameters) == 1 and not batch.model.has_gauge:
        # A change of height turns the drift too, which matters where that is large.
        columns[0] += 1j * batch.rates[0] * columns[-1]
    # One σ² for both parts, as in the simulation that sets the thresholds.
    costs = amplitude.costs(columns[-1].real)[:, None] + phase.costs(columns[-1].imag)
    costs = costs.reshape(-1, len(batch))
    freedom = amplitude.freedom + phase.freedom
    prices = [part.log_determinants + DRIFT_PENALTY * (LEVELS > 0) for part in parts]
    penalties = np.add.outer(*prices).ravel() / freedom
    best = (np.log(costs) + penalties[:, None]).argmin(axis=0)
    weights = [part.weights[level].T for part, level in zip(parts, np.divmod(best, len(LEVELS)))]
    normal = _normal(columns, parts, weights)
    variance = costs[best, looks] / freedom
    glint = QUADRATIC_GLINT if batch.model.is_quadratic else GLINT
    normal[-2, -2] += variance * np.minimum(2 * variance * GLINT_SNR, 1) / glint**2
    explained = (solve(normal[:-1].copy())[:, 0] * normal[-1, :-1]).sum(axis=0)
    left = np.maximum(normal[-1, -1] - explained, 0) + COST_FLOOR * batch.model.observations
    return np.log(left) + penalties[best]


def real_gain(batch: Batch, fewer: Fit, more: Fit, parts: Parts) -> np.ndarray:
    """By how much one more scatterer lowers ln(misfit), if any of the others may drift and glint.

    It is a ratio of likelihoods. For ideal scatterers it is close to the plain ln(misfit ratio).
    """
    frames = _terms(batch, fewer)
    gains = [_score(batch, fewer, f, parts) - _score(batch, more, f, parts) for f in frames]
    gap = np.diff(np.sort(more.parameters[:, 0], axis=0), axis=0).min(axis=0)
    return np.where(gap * batch.rates[0].std(axis=0) < SAME_HEIGHT, 0, np.min(gains, axis=0))


def weighted_fit(batch: Batch, fit: Fit, parts: Parts) -> tuple[Fit, np.ndarray]:
    """The fit that minimises rᵀ·C⁻¹·r, and its deviations (scatterers, parameters, looks).

    Each scatterer is fitted in its own frame. Amplitude and phase each have their own σ², since
    what is left of the atmosphere touches only the phase.
    """
    count, size, _ = fit.parameters.shape
    looks, parameters = np.arange(len(batch)), fit.parameters.copy()
    deviations = np.empty(parameters.shape)
    # A missing observation has the residual 0, as if it had been seen without noise.
    seen = batch.samples / batch.model.observations
    for index, frame in enumerate(_terms(batch, fit)):
        columns, weights = _columns(batch, fit, frame), []
        for part, errors in zip(parts, (columns[-1].real, columns[-1].imag)):
            costs = part.costs(errors)
            level = part.scores(costs).argmin(axis=0)
            spare = np.maximum(part.freedom * seen - (count - 1) * (size + 2) / 2, 1)
            weights.append(part.weights[level].T * (spare * seen / costs[level, looks]))
        normal = _normal(np.delete(columns, -2, axis=0), parts, weights)[:-1]
        # A parameter that the data cannot see stays put, with a bar of ten times its limit.
        diagonal(normal)[: count * size] += 1 / np.tile(10 * batch.limits, count)[:, None] ** 2
        own = slice(index * size, (index + 1) * size)
        picks = np.broadcast_to(np.eye(len(normal))[:, own, None], (len(normal), size, len(looks)))
        solved = solve(np.concatenate([normal, picks], axis=1))
        parameters[index] += solved[own, 0]
        deviations[index] = np.sqrt(np.maximum(diagonal(solved[own, 1:]), 0))
        deviations[index] *= student_widening(np.round(spare))
    reach = np.maximum(batch.limits[:, None], np.abs(fit.parameters))
    return replace(fit, parameters=np.clip(parameters, -reach, reach)), deviations
