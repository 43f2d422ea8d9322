"""Off-grid correction: a damped Gauss–Newton on all parameters of all scatterers of a look.

It minimises the residual sum of squares within the search limits. Steps on γ are relative,
γ ← γ·(1 + a + jb), so that every derivative is a multiple of its scatterer's own term.
"""

from __future__ import annotations

import numpy as np

from ..numerics.small_systems import diagonal, gram, power, solve
from .batch import Batch, Fit

MAX_STEPS = 60
# A look has converged when a step promises less than this share of its cost.
TOLERANCE = 3e-5
# A fit may yet gain this many times what its next step promises.
OPTIMISM = 4
# Residuals 60 dB below the data are rounding, and must not be explained by another scatterer.
COST_FLOOR = 1e-6
LEAST_AMPLITUDE = 1e-4
# Two scatterers can merge, with huge amplitudes that cancel. So the cost is multiplied by
# exp((Σ|γ|² / RUNAWAY_POWER)² / freedom), which is next to 1 for any other fit.
RUNAWAY_POWER = 8


def derivatives(batch: Batch, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The signal, and its changes (unknowns + 1, rows, looks), of which the last is left at 0.

    The unknowns are each scatterer's parameters, then each a, then each b that is observable.
    """
    count, size, looks = fit.parameters.shape
    gauge = batch.model.has_gauge
    changes = np.empty((count * (size + 2) + 1 - gauge, len(batch.rates[0]), looks), np.complex64)
    terms = changes[count * size : count * (size + 1)]
    np.multiply(batch.steering(fit.parameters), fit.amplitudes[:, None], out=terms)
    for index, rate in enumerate(batch.rates):
        np.multiply(terms, 1j * rate, out=changes[index : count * size : size])
    np.multiply(terms[gauge:], 1j, out=changes[count * (size + 1) : -1])
    changes[-1] = 0
    return terms.sum(axis=0), changes


def _normal_equations(batch: Batch, fit: Fit) -> np.ndarray:
    """[JᵀJ Jᵀr; rᵀJ rᵀr] for the residual r and its Jacobian J."""
    signal, changes = derivatives(batch, fit)
    columns = batch.masked(batch.model.linearise(changes, signal))
    columns[-1] = batch.residual(signal)
    system = gram(columns)
    system[-1, -1] += COST_FLOOR * batch.model.observations
    return system


def _runaway(batch: Batch, amplitudes: np.ndarray) -> np.ndarray:
    return (power(amplitudes).sum(axis=0) / RUNAWAY_POWER) ** 2 / batch.model.freedom


def merit(batch: Batch, fit: Fit) -> np.ndarray:
    """The logarithm of what is minimised."""
    return np.log(fit.cost) + _runaway(batch, fit.amplitudes)


def _step(
    batch: Batch, fit: Fit, normal: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The damped step (unknowns, looks), and the gain that it promises."""
    count, size, looks = fit.parameters.shape
    system = normal[:-1].copy()
    curvature, slope = diagonal(system), system[:, -1]
    strength = power(fit.amplitudes)
    ridge = strength * (2 * fit.cost * _runaway(batch, fit.amplitudes) / strength.sum(axis=0))
    curvature[count * size : count * (size + 1)] += ridge
    curvature[count * (size + 1) :] += ridge[batch.model.has_gauge :]
    slope[count * size : count * (size + 1)] -= ridge
    curvature *= 1 + damping
    # Hold a parameter that pushes against its limit, and one that the data cannot see.
    limits = np.tile(batch.limits, count)[:, None]
    values = fit.parameters.reshape(-1, looks)
    held = (np.abs(values) >= limits) & (values * slope[: count * size] > 0)
    curvature[: count * size] += np.where(held, np.float32(1e12), 1e-2 * fit.cost / limits**2)
    wanted = slope.copy()
    step = solve(system)[:, 0]
    return step, np.einsum("pb,pb->b", step, wanted)


def _moved(batch: Batch, fit: Fit, step: np.ndarray) -> Fit:
    count, size, _ = fit.parameters.shape
    factor = np.zeros_like(fit.amplitudes)
    factor.real = 1 + step[count * size : count * (size + 1)]
    factor.imag[batch.model.has_gauge :] = step[count * (size + 1) :]
    parameters = batch.clipped(fit.parameters + step[: count * size].reshape(fit.parameters.shape))
    return Fit(parameters, usable(fit.amplitudes * factor), fit.cost, fit.converged, fit.start)


def usable(amplitudes: np.ndarray) -> np.ndarray:
    """Amplitudes from which a relative step can move on, and whose powers stay finite."""
    size = np.abs(amplitudes)
    in_range = (size > LEAST_AMPLITUDE) & (size < 1e3)
    return np.where(in_range, amplitudes, np.complex64(LEAST_AMPLITUDE))


def refine(
    batch: Batch, fit: Fit, steps: int = MAX_STEPS, ceiling: np.ndarray | None = None
) -> Fit:
    """The fit after up to `steps` steps. Its cost never rises, and converged looks drop out.

    So do looks whose cost will not get below their `ceiling`.
    """
    ceiling = np.full(len(batch), np.inf) if ceiling is None else ceiling
    looks: np.ndarray = np.arange(len(batch))
    result = fit.take(looks)
    normal = _normal_equations(batch, fit)
    fit = Fit(fit.parameters, fit.amplitudes, normal[-1, -1], fit.converged, fit.start)
    damping: np.ndarray = np.full(len(batch), 1e-3, dtype=np.float32)
    for remaining in range(steps, -1, -1):
        step, promise = _step(batch, fit, normal, damping)
        fit.converged = promise < TOLERANCE * fit.cost
        fit.converged |= fit.cost - OPTIMISM * promise > ceiling
        if not remaining or fit.converged.all():
            break
        if fit.converged.mean() > 0.15:
            done, active = np.flatnonzero(fit.converged), np.flatnonzero(~fit.converged)
            result.put(looks[done], fit.take(done))
            batch, fit, looks = batch.take(active), fit.take(active), looks[active]
            normal, step, promise, damping, ceiling = (
                values.take(active, axis=-1) for values in (normal, step, promise, damping, ceiling)
            )
        trial = _moved(batch, fit, step)
        trial_normal = _normal_equations(batch, trial)
        trial.cost = trial_normal[-1, -1]
        gain = (merit(batch, fit) - merit(batch, trial)) * fit.cost
        # A converged look stays put, so that its result does not depend on its batch.
        failed = np.flatnonzero(~(gain > 0) | fit.converged)
        trial_normal[..., failed] = normal[..., failed]
        trial.put(failed, fit.take(failed))
        eased = np.where(gain > 0.5 * promise, damping / 4, np.maximum(damping * 4, 1e-3))
        damping = np.where(fit.converged, damping, np.maximum(eased, 1e-5))
        fit, normal = trial, trial_normal
    result.put(looks, fit)
    return result
