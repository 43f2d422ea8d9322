"""Running an estimator on any number of looks, each with its own kz."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from .acquisitions import Acquisitions
from .batch import Batch, Fit
from .data_models import MULTI_MASTER, DataModel
from .errors import SartomoError
from .estimators import ESTIMATORS
from .estimators.base import Check, Estimator
from .estimators.pair_search import dictionary_bytes
from .kz_groups import KzGroups
from .phasors import phasors
from .search_grid import SearchGrid, axis_length, motion_steps
from .settings import Settings
from .subproblem import SOLVERS, polish

MAX_GRID_BYTES = 300e6
# Microseconds per look and grid point.
PROFILE_EFFORT = {"Beamforming": 0.02, "Tikhonov": 0.2, "L1RLS": 12, "BiCRAM": 25}
# The real numbers that a fit must leave over, so that the noise can be judged.
SPARE_FREEDOM = 2


class Found(NamedTuple):
    """The fits of every order to some of the looks."""

    looks: np.ndarray
    batch: Batch
    fits: list[Fit]
    estimator: Estimator


class Search:
    """`settings` has its heights set. `kz_samples` (images, places) shows how kz varies."""

    def __init__(
        self,
        model: DataModel,
        acquisitions: Acquisitions,
        settings: Settings,
        kz_samples: np.ndarray | None = None,
    ) -> None:
        low, high, step = cast(
            Any, (settings.height_min, settings.height_max, settings.height_step)
        )
        self.model, self.acquisitions, self.settings = model, acquisitions, settings
        self.centre = (low + high) / 2
        self.axes = settings.motion.axes(acquisitions)
        self._motion_rates = [_centred(model.rows(axis.rates)) for axis in self.axes]
        self._kz = model.rows(acquisitions.kz)
        self.limits = [high - self.centre, *(axis.high for axis in self.axes)]
        self.steps = [step, *motion_steps(self._motion_rates, self.limits[1:])]
        self.shape = [axis_length(*axis) for axis in zip(self.limits, self.steps)]
        self.orders = sum(
            model.freedom - self.unknowns(order) >= SPARE_FREEDOM
            for order in range(1, settings.max_scatterers + 1)
        )
        samples = None if kz_samples is None else _centred(model.rows(kz_samples))
        self._groups = KzGroups(_centred(self._kz), samples, self.limits[0])
        self._estimator = lru_cache(int(MAX_GRID_BYTES // self._checked_bytes()))(self._build)
        self._lock = threading.Lock()

    def unknowns(self, order: int) -> int:
        return order * (len(self.limits) + 2) - self.model.has_gauge

    @property
    def grid_size(self) -> float:
        return float(np.prod(self.shape, dtype=float))

    def _checked_bytes(self) -> float:
        rows = max(len(self._kz), self.model.observations)
        needed = 16 * rows * self.grid_size
        if self.settings.method == "NLS" and self.orders > 1:
            # The grid of differences in motion has twice the length on each axis.
            needed *= 1 + self.model.has_gauge * 2 ** len(self.axes) / 2
            needed += dictionary_bytes(self.model, self.shape[0])
        elif self.settings.method not in ("NLS", "Beamforming"):
            needed *= 4
        if needed > MAX_GRID_BYTES:
            raise SartomoError(
                f"The search grid of {' × '.join(map(str, self.shape))} points is too large for "
                f"memory: it needs {needed / 1e6:,.0f} MB, and the limit is "
                f"{MAX_GRID_BYTES / 1e6:.0f} MB. Use a larger height step (heights are refined off "
                "the grid anyway), narrower height or motion ranges, or fewer pairs."
            )
        return max(needed, 1e6)

    def _build(self, group: tuple[int, ...]) -> Estimator:
        rates = [self._groups.kz(group), *self._motion_rates]
        solver = self.settings.subproblem
        uses_solver = solver in SOLVERS and self.model.name == MULTI_MASTER
        grid = SearchGrid(self.model, rates, self.limits, self.steps)
        return ESTIMATORS[self.settings.method](
            grid, partial(polish, solver) if uses_solver else None
        )

    @property
    def effort(self) -> float:
        """Roughly the microseconds that a look takes. With a clock, results would be chance."""
        rows = max(self.model.observations, len(self._kz))
        fitting = 0.3 * rows * self.orders**2 * len(self.limits)
        if self.settings.method != "NLS":
            return 2 * fitting + self.grid_size * PROFILE_EFFORT[self.settings.method]
        passes = 1 + 2 * (self.orders > 1) * 2 ** (len(self.axes) * self.model.has_gauge)
        return fitting + (self.grid_size * passes + self.shape[0] ** 2 / 2) * (0.003 + rows / 2e4)

    @property
    def batch_size(self) -> int:
        """Large enough to hide Python's overhead, small enough for the cache and for Cancel."""
        size = min(125_000 / max(len(self._kz), self.model.observations), 4e5 / self.effort)
        if self.settings.method != "NLS":
            size = min(size, 1e6 / self.grid_size)
        return int(np.clip(size, 8, 4096))

    @property
    def tile_looks(self) -> float:
        """The looks that take about two seconds."""
        return 2e6 / self.effort

    def __call__(
        self, observed: np.ndarray, kz: np.ndarray | None = None, check: Check = lambda: None
    ) -> Iterator[Found]:
        """Fit observations (observations, looks) of unit power; `kz` is (images, looks)."""
        rows = self._kz[:, None] if kz is None else self.model.rows(kz)
        if self.centre:
            observed = observed * self.model.predict(phasors(-self.centre * rows))
        rows = _centred(rows)
        present = observed != 0
        everything = Batch(
            self.model,
            observed,
            tuple(r.reshape(len(r), -1).astype(np.float32) for r in [rows, *self._motion_rates]),
            np.array(self.limits, dtype=np.float32),
            None if present.all() else present,
        )
        for group, members in self._groups(rows, observed.shape[1]):
            with self._lock:
                estimator = self._estimator(group)
            for looks in np.array_split(members, -(-len(members) // self.batch_size)):
                check()
                batch = everything.take(looks)
                yield Found(looks, batch, estimator.fits(batch, self.orders, check), estimator)

    def misfits(self, found: Found) -> np.ndarray:
        """The share of each look's power that each order leaves, (orders, looks); inf if none."""
        samples = found.batch.samples
        misfits = np.stack([fit.cost for fit in found.fits]) / samples
        freedom = self.model.freedom * samples / self.model.observations
        unknowns = np.array([self.unknowns(order + 1) for order in range(self.orders)])
        misfits[freedom - unknowns[:, None] < SPARE_FREEDOM] = np.inf
        return misfits

    def beam(self, found: Found) -> tuple[np.ndarray, np.ndarray]:
        """A smooth curve of heights and |γ| for the first look, at each height's best motion."""
        batch, model = found.batch, self.model
        rates = [rate[:, 0] for rate in batch.rates]
        step = self.steps[0] / (1 if self.axes else 4)
        grid = SearchGrid(model, rates, self.limits, [step, *self.steps[1:]])
        strength = grid.beam(batch.observed[:, :1]).reshape(grid.shape[0], -1).max(axis=1)
        return grid.axes[0], np.sqrt(np.maximum(strength, 0))


def _centred(rates: np.ndarray) -> np.ndarray:
    """A phase common to all rows belongs to γ, and would only couple it with the parameter."""
    return rates - rates.mean(axis=0)
