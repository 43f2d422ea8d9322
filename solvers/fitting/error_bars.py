"""Error bars, noise and coherence of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.phasors import unit
from ..numerics.small_systems import diagonal, energy, gram, solve
from .batch import Batch, Fit
from .data_models import MULTI_MASTER, PAIR_LIKELIHOOD
from .refinement import derivatives


class Quality(NamedTuple):
    # Of the parameters, (scatterers, parameters, looks).
    deviations: np.ndarray
    # The noise variance in one row of the signal, per look.
    noise: np.ndarray
    coherence: np.ndarray


def assess(batch: Batch, fit: Fit) -> Quality:
    """The covariance is H⁻¹·S·H⁻¹, with H = JᵀJ and S the covariance of Jᵀ·noise.

    For white observations that is the inverse of the Fisher information. Interferograms are not
    white: their noise grows with the signal, and pairs that share an image share its noise.
    """
    model = batch.model
    count, size, looks = fit.parameters.shape
    signal, changes = derivatives(batch, fit)
    columns = batch.masked(model.linearise(changes, signal))[:-1]
    unknowns, samples = len(columns), batch.samples
    spare = np.maximum(np.round(model.freedom * samples / model.observations - unknowns), 1)
    normal = gram(columns).astype(float)
    # A parameter that the data cannot see gets an error bar of ten times its limit, not of 0.
    vague = (fit.cost / spare) / np.tile(10 * batch.limits, count)[:, None] ** 2
    diagonal(normal)[: count * size] += vague
    diagonal(normal)[:] *= 1 + 1e-6
    identity = np.broadcast_to(np.eye(unknowns)[:, :, None], normal.shape)
    inverse = solve(np.concatenate([normal, identity], axis=1))
    gain = batch.masked(model.noise_gain(signal)).sum(axis=0)
    if model.name == MULTI_MASTER:
        spread = gram(model.back_project(columns, signal)).astype(float)
        diagonal(spread)[: count * size] += vague * (gain / samples)
        # The expected cost is first·σ² + second·σ⁴; the latter from noise times noise.
        first = np.maximum(gain - np.einsum("pqb,pqb->b", inverse, spread) / 2, 0)
        second = np.maximum(samples - unknowns / 2, 0.5)
        noise = 2 * fit.cost / (first + np.sqrt(first**2 + 4 * second * fit.cost))
        rows = inverse[: count * size]
        variances = (np.einsum("pqb,qrb->prb", rows, spread) * rows).sum(axis=1)
        variances += noise * diagonal(inverse)[: count * size]
    else:
        noise = fit.cost / np.maximum(gain - unknowns / 2, 0.5)
        variances = diagonal(inverse)[: count * size]
        if model.name == PAIR_LIKELIHOOD:
            # To second order, each pair's own phase adds noise and inflates the amplitudes.
            variances = variances * (1 + 0.75 * noise * len(signal) / energy(signal))
    deviations = np.sqrt(np.maximum(variances, 0) * noise / 2) * student_widening(spare)
    phases = unit(
        model.beam_inputs(batch.observed) * model.beam_inputs(model.predict(signal)).conj()
    )
    coherence = np.abs(phases.sum(axis=0)) / np.maximum(np.count_nonzero(phases, axis=0), 1)
    return Quality(deviations.reshape(count, size, looks), noise, np.minimum(coherence, 1))


def student_widening(spare: np.ndarray) -> np.ndarray:
    """Student's t over the normal at 95 %, since the noise is estimated from few numbers."""
    from scipy.special import ndtri, stdtrit

    values, index = np.unique(spare, return_inverse=True)
    return (stdtrit(values, 0.975) / ndtri(0.975))[index]
