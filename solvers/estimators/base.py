"""What every estimator shares: sparse recovery proposes starts, and those are refined."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Callable

import numpy as np

from ..fitting.batch import Batch, Fit
from ..fitting.search_grid import SearchGrid
from ..fitting.starts import Polish, best_fit

Check = Callable[[], None]


class Estimator:
    """Built once for a grid, and then used by any number of threads."""

    def __init__(self, grid: SearchGrid, orders: int, polish: Polish = None) -> None:
        self.grid, self.orders, self.polish = grid, orders, polish

    @property
    def memory(self) -> float:
        """The bytes that it keeps, once it has been used."""
        raise NotImplementedError

    @property
    def effort(self) -> float:
        """Roughly the microseconds that a look takes. With a clock, results would be chance."""
        return 0.3 * self.grid.rows * (self.orders * len(self.grid.shape)) ** 1.5

    @property
    def batch_size(self) -> int:
        """Large enough to hide Python's overhead, small enough for the cache and for Cancel."""
        return int(np.clip(min(260_000 / self.grid.rows, 5e5 / self.effort), 8, 8192))

    def fits(self, batch: Batch, check: Check, prices: Sequence[float] = ()) -> list[Fit]:
        """The best refined fit with 1, 2, … `orders` scatterers. `check` may raise to cancel.

        `prices` is by how much each order must lower ln(misfit) to be chosen. A fit that has no
        hope of that may be left unrefined.
        """
        raise NotImplementedError

    def spectrum(self, batch: Batch, fits: list[Fit], order: int) -> tuple[np.ndarray, np.ndarray]:
        """Heights and |γ| of the first look before selection, which then chose `order`."""
        raise NotImplementedError


class ProfileEstimator(Estimator):
    """Finds scatterers among the peaks of profiles of |γ| over the grid."""

    # Microseconds per look and grid point.
    POINT_EFFORT: float

    @property
    def memory(self) -> float:
        return 48 * self.grid.rows * self.grid.size

    @property
    def effort(self) -> float:
        return 2 * super().effort + self.POINT_EFFORT * self.grid.size

    @property
    def batch_size(self) -> int:
        return min(super().batch_size, max(1_000_000 // self.grid.size, 2))

    def profiles(self, batch: Batch, check: Check) -> Iterator[np.ndarray]:
        """One (looks, grid) for each point of the solution path."""
        raise NotImplementedError

    def fits(self, batch: Batch, check: Check, prices: Sequence[float] = ()) -> list[Fit]:
        orders = self.orders
        path = [
            peaks(self.grid.shape, self.grid.points, profile, orders + 1)
            for profile in self.profiles(batch, check)
        ]
        fits = []
        for order in range(1, orders + 1):
            check()
            subsets = [list(subset) for subset in combinations(range(orders + 1), order)]
            starts = [found[subset] for found in path for subset in subsets]
            fit = best_fit(batch, starts, 8 if len(path) > 1 else 2, 3, self.polish)
            fit.start //= len(subsets)
            fits.append(fit)
        return fits

    def spectrum(self, batch: Batch, fits: list[Fit], order: int) -> tuple[np.ndarray, np.ndarray]:
        winner = fits[max(order, 1) - 1].start[0]
        profile = list(self.profiles(batch, lambda: None))[winner][0]
        return self.grid.axes[0], profile.reshape(self.grid.shape[0], -1).max(axis=1)


def peaks(
    shape: tuple[int, ...], points: np.ndarray, profile: np.ndarray, count: int
) -> np.ndarray:
    """The tops of the strongest lobes, (count, parameters, looks); NaN where there are fewer."""
    cube = profile.reshape(-1, *shape)
    tallest = cube
    for axis in range(1, cube.ndim):
        # The maximum over all neighbours, diagonal ones too, one axis at a time.
        before, tallest = np.moveaxis(tallest, axis, 0), tallest.copy()
        after = np.moveaxis(tallest, axis, 0)
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
    tops = np.where(cube >= tallest, cube, 0).reshape(profile.shape)
    looks = np.arange(len(profile))
    found = []
    for _ in range(count):
        index = tops.argmax(axis=1)
        found.append(np.where(tops[looks, index] > 0, points[:, index], np.nan))
        tops[looks, index] = 0
    return np.stack(found)
