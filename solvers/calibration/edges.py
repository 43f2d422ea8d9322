"""Tomography on edges, the paper's last equation, with up to two scatterers at each end.

For the looks g and h of an edge, the paper minimises ½‖(R·γ)∘conj(S·θ) − g∘conj(h)‖² plus an ℓ₁
term for each profile. Here the number of scatterers takes the place of those terms:

    (R·γ)∘conj(S·θ) = c·exp(j·rates·x)·(1 + z₁·exp(j·kz·d₁))·conj(1 + z₂·exp(j·kz·d₂))

x holds the height (m) and motion of g's stronger scatterer less those of h's, z is the weaker
scatterer's reflectivity over the stronger's, and d its height above it. The product hides all else.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.phasors import phasors
from ..numerics.small_systems import diagonal, energy, gram, solve
from .phase_model import PhaseModel

ITERATIONS = 5


class Edges(NamedTuple):
    # x (edges, parameters), and z and d (edges, 2) with g first. z is 0 for a single.
    difference: np.ndarray
    ratio: np.ndarray
    gap: np.ndarray


def double_signal(model: PhaseModel, ratio: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """(looks, bands): the factor by which the weaker scatterer changes the stronger's signal."""
    images = 1 + ratio.astype(np.complex64) * phasors(np.outer(model.acquisitions.kz, gap))
    return (images if model.pairs is None else model.pairs.interferograms(images)).T


def fit_edges(
    model: PhaseModel, products: np.ndarray, start: Edges, iterations: int = ITERATIONS
) -> tuple[Edges, np.ndarray]:
    """The edges that fit `products` g∘conj(h) (edges, bands), and the share of energy left.

    Levenberg–Marquardt, from `start`. An end that starts as a single stays one.
    """
    data = np.ascontiguousarray(products.T, dtype=np.complex64)
    data /= np.sqrt(energy(data))
    ratio, gap = start.ratio.T, start.gap.T
    values = np.concatenate([start.difference.T, ratio.real, ratio.imag, gap]).astype(np.float32)
    is_free = np.concatenate([np.ones(start.difference.T.shape, bool), *3 * [ratio != 0]])
    damping = np.full(len(products), 0.01, dtype=np.float32)
    columns, cost = _linearised(model, data, values)
    for _ in range(iterations):
        columns[:-3] *= is_free[:, None]
        system = gram(columns)[:-1]
        diagonal(system)[:-2] *= 1 + damping
        trial = values + solve(system)[:-2, 0]
        new_columns, new_cost = _linearised(model, data, trial)
        better = new_cost < cost
        values, cost = np.where(better, trial, values), np.minimum(new_cost, cost)
        columns = np.where(better, new_columns, columns)
        damping = (damping * np.where(better, 0.1, 10)).clip(1e-5, 1e3)
    fitted = Edges(values[:-6].T, (values[-6:-4] + 1j * values[-4:-2]).T, values[-2:].T)
    return fitted, cost


def _linearised(
    model: PhaseModel, data: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(values + 3, bands, edges): derivatives by `values` and c, then the residual; and the cost.

    c is at its best for these values. It is real for interferograms.
    """
    kz = model.acquisitions.kz.astype(np.float32)[:, None]
    ratio, turns = (values[-6:-4] + 1j * values[-4:-2])[:, None], phasors(kz * values[-2:, None])
    ends = 1 + ratio * turns
    # By Re z, Im z and d, of each end.
    slopes = np.array([turns, 1j * turns, 1j * kz * ratio * turns])
    slopes[:, 0] *= ends[1].conj()
    slopes[:, 1] = slopes[:, 1].conj() * ends[0]
    shape, slopes = ends[0] * ends[1].conj(), slopes.reshape(6, *ends.shape[1:])
    if model.pairs is not None:
        first, second = model.pairs.reference, model.pairs.secondary
        slopes = slopes[:, second] * shape[first].conj() + shape[second] * slopes[:, first].conj()
        shape = model.pairs.interferograms(shape)
    rates = model.rates(model.kz)
    carrier = phasors(rates @ values[:-6]) * (data != 0)
    signal = shape * carrier
    scale = (signal.conj() * data).sum(axis=0) / (energy(signal) + 1e-30)
    scale = scale.real if model.paired else scale
    signal *= scale
    residual = data - signal
    by_scale = [signal, signal * (0 if model.paired else 1j)]
    columns = [1j * rates.T[..., None] * signal, slopes * (carrier * scale), [*by_scale, residual]]
    return np.concatenate(columns).astype(np.complex64, copy=False), energy(residual)
