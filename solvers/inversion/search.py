"""Running an estimator on any number of looks, each with its own kz."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..errors import SartomoError
from ..estimators import ESTIMATORS
from ..estimators.base import Check, Estimator
from ..fitting.batch import Batch, Fit
from ..fitting.data_models import MULTI_MASTER, DataModel
from ..fitting.search_grid import SearchGrid, motion_steps
from ..fitting.subproblem import SOLVERS, polish
from ..geometry.acquisitions import Acquisitions
from .kz_groups import KzGroups
from .settings import Settings

MAX_GRID_BYTES = 300e6
# The real numbers that a fit must leave over, so that the noise can be judged.
SPARE_FREEDOM = 2
# The parameters of `invert` that set the lower and the upper end of each range.
RANGES = {
    "height": ("HEIGHT_MIN", "HEIGHT_MAX"),
    "velocity": ("VELOCITY_MAX",) * 2,
    "thermal": ("THERMAL_MAX",) * 2,
    **dict.fromkeys(("seasonal", "seasonal_cos", "seasonal_sin"), ("SEASONAL_MAX",) * 2),
}


class Found(NamedTuple):
    """The fits of every order to some of the looks."""

    looks: np.ndarray
    batch: Batch
    fits: list[Fit]
    estimator: Estimator
    # (parameters, looks): what the batch was shifted by, so what the fits' parameters count from.
    centres: np.ndarray

    def take(self, members: np.ndarray) -> Found:
        fits = [fit.take(members) for fit in self.fits]
        batch, centres = self.batch.take(members), self.centres[:, members]
        return Found(self.looks[members], batch, fits, self.estimator, centres)


class Search:
    """`settings` has its heights set. `kz_samples` (images, places) shows how kz varies.

    `open_ends` names the parameters in `RANGES` that the user has not set, so that a look's search
    may move past them. `velocity` is the middle of the velocities.
    """

    def __init__(
        self,
        model: DataModel,
        acquisitions: Acquisitions,
        settings: Settings,
        kz_samples: np.ndarray | None = None,
        open_ends: Collection[str] = (),
        velocity: float = 0.0,
    ) -> None:
        low, high, step = cast(
            Any, (settings.height_min, settings.height_max, settings.height_step)
        )
        self.model, self.acquisitions, self.settings = model, acquisitions, settings
        self.centre = (low + high) / 2
        self.axes = settings.motion.axes(acquisitions)
        self._motion_rates = [_centred(model.rows(axis.rates)) for axis in self.axes]
        # Motion that never differs within a pair, as in bistatic ones, shows only in cross terms.
        self.unseen = [
            axis.name
            for axis in self.axes
            if model.graph and np.abs(model.graph.differences(axis.rates)).max() < 1e-9
        ]
        self._kz = model.rows(acquisitions.kz)
        self.limits = [high - self.centre, *(axis.high for axis in self.axes)]
        self.steps = [step, *motion_steps(self._motion_rates, self.limits[1:])]
        self.names, self.open_ends = ["height", *(axis.name for axis in self.axes)], open_ends
        # Each parameter's phase rates in the rows of the signal, and in a single's observations.
        self.rates = [_centred(self._kz), *self._motion_rates]
        self.seen_rates = [
            model.graph.differences(rates) if model.graph else rates[model.images]
            for rates in (acquisitions.kz, *(axis.rates for axis in self.axes))
        ]
        # About how many places the ranges hold at which noise may pass for a scatterer.
        self.lobes = float(np.prod([1 + n * r.std() for n, r in zip(self.limits, self.rates)]))
        self._middle = np.array(
            [self.centre, *(velocity * (n == "velocity") for n in self.names[1:])]
        )
        # (2, parameters): whether each range is open below, and above.
        self.room = np.array([[end in open_ends for end in RANGES[n]] for n in self.names]).T
        self.orders = sum(
            model.freedom - self.unknowns(order) >= SPARE_FREEDOM
            for order in range(1, settings.max_scatterers + 1)
        )
        samples = None if kz_samples is None else _centred(model.rows(kz_samples))
        self._groups = KzGroups(_centred(self._kz), samples, self.limits[0])
        typical = self._build((0,) * len(self._kz))
        if typical.memory > MAX_GRID_BYTES:
            raise SartomoError(
                f"The search grid of {' × '.join(map(str, typical.grid.shape))} points is too "
                f"large for memory: it needs {typical.memory / 1e6:,.0f} MB, and the limit is "
                f"{MAX_GRID_BYTES / 1e6:.0f} MB. Use a larger height step (heights are refined off "
                "the grid anyway), narrower height or motion ranges, or fewer pairs."
            )
        self.effort, self.batch_size = typical.effort, typical.batch_size
        self._estimator = lru_cache(min(int(MAX_GRID_BYTES / typical.memory), 200))(self._build)
        self._lock = threading.Lock()
        # Once it has freed a block this large, glibc keeps the batches' arrays for reuse. Handing
        # them back to the system each time took a fifth of the run.
        np.empty(32_000_000, dtype=np.uint8)

    def unknowns(self, order: int) -> int:
        return order * (len(self.limits) + 2) - self.model.has_gauge

    def spare(self, order: int, samples: np.ndarray) -> np.ndarray:
        """The real numbers that a fit leaves over, in looks with so many observations."""
        return self.model.freedom * samples / self.model.observations - self.unknowns(order)

    def centres(self, typical: np.ndarray | None, looks: int) -> np.ndarray:
        """(parameters, looks), moved by the `typical` (2, looks) height and velocity."""
        centres = np.repeat(self._middle[:, None], looks, axis=1)
        for name, values in zip(("height", "velocity"), () if typical is None else typical):
            if name in self.names:
                centres[self.names.index(name)] += np.nan_to_num(values)
        return self.permitted(centres)

    def permitted(self, centres: np.ndarray) -> np.ndarray:
        """The nearest centres (parameters, looks) whose ranges respect the user's limits."""
        low, high = np.where(self.room, [[-np.inf], [np.inf]], self._middle)[:, :, None]
        return np.clip(centres, low, high)

    def at_limits(self, parameters: np.ndarray) -> Counter[str]:
        """How many of (scatterers, parameters, looks) each parameter in `RANGES` holds back."""
        counts: Counter[str] = Counter()
        for name, limit, values in zip(self.names, self.limits, parameters.swapaxes(0, 1)):
            for end, side in zip(RANGES[name], (-limit, limit)):
                counts[end] += int(np.count_nonzero(values == np.float32(side))) * (
                    name not in self.unseen
                )
        return counts

    def _build(self, group: tuple[int, ...]) -> Estimator:
        rates = [self._groups.kz(group), *self._motion_rates]
        solver = self.settings.subproblem
        uses_solver = solver in SOLVERS and self.model.name == MULTI_MASTER
        grid = SearchGrid(self.model, rates, self.limits, self.steps)
        return ESTIMATORS[self.settings.method](
            grid, max(self.orders, 1), partial(polish, solver) if uses_solver else None
        )

    def batch(self, observed: np.ndarray, kz: np.ndarray | None, centres: np.ndarray) -> Batch:
        """The looks, shifted so that their parameters count from `centres`."""
        rows = _centred(self._kz[:, None] if kz is None else self.model.rows(kz))
        present = observed != 0
        batch = Batch(
            self.model,
            observed,
            tuple(r.reshape(len(r), -1).astype(np.float32) for r in [rows, *self._motion_rates]),
            np.array(self.limits, dtype=np.float32),
            None if present.all() else present,
        )
        return batch.shifted(centres) if centres.any() else batch

    def __call__(
        self,
        observed: np.ndarray,
        kz: np.ndarray | None = None,
        check: Check = lambda: None,
        centres: np.ndarray | None = None,
        prices: Sequence[float] = (),
    ) -> Iterator[Found]:
        """Fit observations (observations, looks) of unit power; `kz` is (images, looks).

        For `prices`, see `Estimator.fits`.
        """
        centres = self.centres(None, observed.shape[1]) if centres is None else centres
        everything = self.batch(observed, kz, centres)
        for group, members in self._groups(everything.rates[0], observed.shape[1]):
            with self._lock:
                estimator = self._estimator(group)
            for looks in np.array_split(members, -(-len(members) // self.batch_size)):
                check()
                batch = everything.take(looks)
                yield Found(
                    looks, batch, estimator.fits(batch, check, prices), estimator, centres[:, looks]
                )

    def misfits(self, found: Found) -> np.ndarray:
        """The share of each look's power that each order leaves, (orders, looks); inf if none."""
        samples = found.batch.samples
        misfits = np.stack([fit.cost for fit in found.fits]) / samples
        spare = np.stack([self.spare(order + 1, samples) for order in range(self.orders)])
        misfits[spare < SPARE_FREEDOM] = np.inf
        return misfits

    def beam(self, found: Found) -> tuple[np.ndarray, np.ndarray]:
        """A smooth curve of heights and |γ| for the first look, at each height's best motion."""
        batch, model = found.batch, self.model
        rates = [rate[:, 0] for rate in batch.rates]
        step = self.steps[0] / (1 if self.axes else 4)
        # A second scatterer may have been found beyond the range.
        farthest = float(max(np.abs(fit.parameters[:, 0, 0]).max() for fit in found.fits))
        reach = 1.1 * farthest if farthest > batch.limits[0] else self.limits[0]
        grid = SearchGrid(model, rates, [reach, *self.limits[1:]], [step, *self.steps[1:]])
        strength = grid.beam(batch.observed[:, :1]).reshape(grid.shape[0], -1).max(axis=1)
        return grid.axes[0], np.sqrt(np.maximum(strength, 0))


def _centred(rates: np.ndarray) -> np.ndarray:
    """A phase common to all rows belongs to γ, and would only couple it with the parameter."""
    return rates - rates.mean(axis=0)
