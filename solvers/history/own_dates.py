"""Fitting a scatterer's height and motion again, on the dates on which it exists."""

from __future__ import annotations

import numpy as np

from ..fitting.error_bars import student_widening

# The variances of a random walk's step from one date to the next that are tried, over the noise's.
DRIFTS = np.array([0, 0.1, 0.3, 1, 3, 10])


def refit(
    residual: np.ndarray, used: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The changes of the parameters, and their standard deviations, each (parameters, looks).

    They fit the `used` residuals (dates, looks) in rad by generalised least squares, with `rates`
    (parameters, dates, looks). The errors are white noise and a random walk; the fits for each of
    `DRIFTS` are averaged by their restricted likelihood. With too few dates, 0 and NaN.
    """
    count, size = used.sum(axis=0), len(rates)
    products, volume = _whitened_products(np.array([*rates, residual]), used)
    # A few dates cannot tell a trend from a season. Ten radians over all dates are then the limit.
    prior = 1e-3 * rates.var(axis=1).T[..., None] * np.eye(size)
    inverse = np.linalg.inv(products[..., :-1, :-1] + prior)
    changes = (inverse @ products[..., :-1, -1:])[..., 0]
    left = products[..., -1, -1] - (changes * products[..., -1, :-1]).sum(axis=-1)
    spare = np.maximum(count - size - 1, 1)
    noise = np.maximum(left, 1e-12) / spare
    scores = spare * np.log(noise) + volume - np.linalg.slogdet(inverse)[1]
    weights = np.exp((scores.min(axis=0) - scores) / 2)[..., None]
    weights /= weights.sum(axis=0)
    change = (weights * changes).sum(axis=0)
    variances = noise[..., None] * np.einsum("dlpp->dlp", inverse) + (changes - change) ** 2
    deviations = np.sqrt((weights * variances).sum(axis=0)).T * student_widening(spare)
    is_fitted = count > size + 1
    return change.T * is_fitted, np.where(is_fitted, deviations, np.nan)


def _whitened_products(terms: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tᵀ·C⁻¹·T (drifts, looks, terms, terms) and ln|C|, by a Kalman filter along the dates.

    The walk starts anywhere, which takes care of the scatterer's constant phase.
    """
    shape = len(DRIFTS), used.shape[1]
    level, variance = np.zeros((*shape, len(terms))), np.full(shape, 1e6)
    white, volume = np.empty((*shape, len(terms), len(used))), np.zeros(shape)
    for date, (values, is_used) in enumerate(zip(terms.transpose(1, 2, 0), used)):
        variance += DRIFTS[:, None]
        surprise, weight = values - level, is_used / (1 + variance)
        white[..., date] = surprise * np.sqrt(weight)[..., None]
        volume += np.log1p(variance) * is_used
        level += surprise * (weight * variance)[..., None]
        variance *= 1 - weight * variance
    return white @ white.swapaxes(-1, -2), volume
