"""Looks with known scatterers, made with plain formulas that share nothing with the solvers."""

import datetime as dt

import numpy as np

from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.inversion.inverter import Inversion
from sartomo.solvers.inversion.settings import Settings
from sartomo.solvers.simulation.twin import munich_twin

TWIN = munich_twin()
RAYLEIGH = 12.66
PAIRS = Graph(tuple((2 * n, 2 * n + 1) for n in range(15)))
SHORT = Acquisitions(
    np.random.default_rng(3).normal(0, 0.08, 14),
    [dt.date(2021, 1, 5) + dt.timedelta(24 * n) for n in range(14)],
    0.056,
)
RANGE = {"height_min": -30, "height_max": 30, "height_step": 1}


def inversion(data_model, graph=PAIRS, images=TWIN, kz_samples=None, **settings):
    """On the test case: the twin, sequential pairs, ±30 m in 1 m steps, BIC."""
    chosen = Settings(data_model=data_model, **{**RANGE, "criterion": "BIC", **settings})
    graph = None if data_model == "Single-master" else graph
    return Inversion(images, graph, chosen, kz_samples=kz_samples)


def looks(heights, snr_db, rng, images=TWIN, amplitudes=1.0, millimetres=0.0):
    """(images, looks) for heights (scatterers, looks), moved `millimetres` toward the sensor."""
    heights = np.asarray(heights, dtype=float)
    gamma = amplitudes * np.exp(2j * np.pi * rng.random(heights.shape))
    phase = images.kz[:, None, None] * heights + 4 * np.pi * millimetres / 1000 / images.wavelength
    noise = rng.normal(size=(len(images), heights.shape[1], 2)) @ [1, 1j]
    return (gamma * np.exp(1j * phase)).sum(axis=1) + noise * np.sqrt(10 ** (-snr_db / 10) / 2)


def spaced(count, gap, trials, rng):
    """Heights (count, trials), `gap` metres apart, off the grid and well within the range."""
    offsets = gap * (np.arange(count) - (count - 1) / 2)
    room = 24 - np.abs(offsets).max(initial=0)
    return offsets[:, None] + rng.uniform(-room, room, trials)


def by_look(table, order, trials, column="height"):
    """(order, trials), sorted by height; NaN in the looks that got another order."""
    rows = table["scatterers"] == order
    heights, values = (table[name][rows].reshape(-1, order).T for name in ("height", column))
    result = np.full((order, trials), np.nan)
    result[:, table["look"][rows][::order]] = np.take_along_axis(values, heights.argsort(0), 0)
    return result


def is_found(table, truth):
    tolerance = min(RAYLEIGH / 4, np.diff(truth, axis=0).min() / 2)
    return (np.abs(by_look(table, *truth.shape) - truth) <= tolerance).all(axis=0)


def percent_found(solver, share, snr_db, trials, seed=0):
    """Of doubles that are `share` × Rayleigh apart."""
    rng = np.random.default_rng(seed)
    truth = spaced(2, share * RAYLEIGH, trials, rng)
    return 100 * is_found(solver(looks(truth, snr_db, rng)).scatterers, truth).mean()
