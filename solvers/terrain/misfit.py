"""The smooth error in heights, from how far the ground's points lie above a DEM.

Kriging on blocks of points parts it from the DEM's own error, which is local:

    cov(D) = plane + a²·Matérn₅⁄₂(D/length) + b²·exp(−D/DEM_REACH) + the blocks' noise,

with a, length and b by maximum likelihood. Only the first two terms are kept.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple, Optional

import numpy as np

from .lattice import Lattice, cell_means, spacing
from .mixture import Mixture, spread

LEAST_GROUND, MOST_POINTS, MOST_BLOCKS, TUNING_BLOCKS = 10, 100_000, 1000, 250
# How far a DEM's errors are correlated, and the smooth error's shortest correlation (m).
DEM_REACH, LEAST_LENGTH, LEAST_BLOCK = 40.0, 150.0, 30.0
# The plane's prior: its level (m) and its tilt.
LEVEL, TILT = 100.0, 0.02
# A misfit over this many times what calibration expects is the DEM's.
MOST_EXCESS = 3.0
ROUNDS = 4
# The standard deviation (m) of the smooth error between places some metres apart.
Expected = Optional[Callable[[np.ndarray], np.ndarray]]


@dataclass(frozen=True, eq=False)
class Misfit:
    """Call it with x and y for the smooth part (m) of the ground's height above the DEM."""

    lattice: Lattice
    heights: np.ndarray
    coarse: Lattice
    stdevs: np.ndarray
    # How the ground's points scatter about the DEM otherwise, beyond their own error bars (m).
    roughness: float

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.lattice.at(self.heights, x, y)

    def stdev(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.coarse.at(self.stdevs, x, y)


class _Blocks(NamedTuple):
    weight: np.ndarray
    x: np.ndarray
    y: np.ndarray
    level: np.ndarray


def smooth_misfit(
    x: np.ndarray,
    y: np.ndarray,
    above: np.ndarray,
    stdev: np.ndarray,
    is_ground: np.ndarray,
    expected: Expected = None,
) -> Misfit | None:
    """From points `above` the DEM (m, NaN in its holes); None if too few are on the ground.

    x and y count from about the scene's middle. `is_ground` is only a start.
    """
    used = np.flatnonzero(np.isfinite(above))
    used = used[:: len(used) // MOST_POINTS + 1]
    if np.count_nonzero(is_ground[used]) < LEAST_GROUND:
        return None
    coarse = Lattice.over(x, y, LEAST_BLOCK, 2 * MOST_BLOCKS)
    lattice = Lattice.over(x, y, LEAST_BLOCK / 2, 6 * MOST_BLOCKS)
    x, y, above, stdev, is_ground = (column[used] for column in (x, y, above, stdev, is_ground))
    side = max(LEAST_BLOCK, 2 * spacing(x[is_ground], y[is_ground]))
    home = Lattice.over(x, y, side, MOST_BLOCKS).cells(x, y)
    heights = _start(lattice, x[is_ground], y[is_ground], above[is_ground])
    rest = above - lattice.at(heights, x, y)
    mixture, shape = Mixture(max(spread(rest[is_ground]), 0.3)), None
    for done in range(ROUNDS):
        weights = mixture.weigh(rest - mixture.settle(rest, stdev), stdev)
        total, east, north, mean = cell_means(home, weights, x, y, rest)
        blocks = _Blocks(total, east, north, lattice.at(heights, east, north) + mean)
        if done % 2 == 0 or shape is None:
            shape = _likeliest(blocks, shape)
        kriging = _Kriging(blocks, shape, expected)
        heights = kriging.mean(*lattice.centres())
        rest = above - lattice.at(heights, x, y)
    mixture.settle(rest, stdev)
    return Misfit(lattice, heights, coarse, kriging.stdev(*coarse.centres()), mixture.roughness)


def _start(lattice: Lattice, x: np.ndarray, y: np.ndarray, above: np.ndarray) -> np.ndarray:
    """An upper quantile of the nearest ground: buildings and trees only make a DEM too high."""
    from scipy.spatial import cKDTree

    side = max(LEAST_BLOCK / 2, lattice.step / 2)
    chosen = np.unique(Lattice.over(x, y, side, len(x) * 99).cells(x, y), return_index=True)[1]
    tree = cKDTree(np.column_stack([x, y])[chosen])
    near = tree.query(np.column_stack(lattice.centres()), range(1, min(48, len(chosen)) + 1))[1]
    return np.percentile(above[chosen][near], 65, axis=1)


def _matern(scaled: np.ndarray) -> np.ndarray:
    scaled = np.minimum(5**0.5 * scaled, 50)
    return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)


def _between(x: np.ndarray, y: np.ndarray, blocks: _Blocks) -> tuple[np.ndarray, np.ndarray]:
    """(places, blocks): the distance, and the covariance of the plane."""
    from scipy.spatial.distance import cdist

    first, second = np.column_stack([x, y]), np.column_stack([blocks.x, blocks.y])
    return cdist(first, second), LEVEL**2 + TILT**2 * first @ second.T


def _covariance(blocks: _Blocks) -> Callable[[np.ndarray], np.ndarray]:
    """Of the blocks' levels, as a function of a, length and b."""
    distance, fixed = _between(blocks.x, blocks.y, blocks)
    fixed += np.diag(1 / blocks.weight + 1e-3)
    local = np.exp(-np.minimum(distance / DEM_REACH, 50))
    return lambda s: fixed + s[0] ** 2 * _matern(distance / s[1]) + s[2] ** 2 * local


def _likeliest(blocks: _Blocks, start: np.ndarray | None) -> np.ndarray:
    """a, length and b, from the blocks around the middle of the weight."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import minimize

    middle = [np.average(axis, weights=blocks.weight) for axis in (blocks.x, blocks.y)]
    near = np.argsort(np.hypot(blocks.x - middle[0], blocks.y - middle[1]))[:TUNING_BLOCKS]
    blocks = _Blocks(*(column[near] for column in blocks))
    covariance, level = _covariance(blocks), blocks.level - np.median(blocks.level)
    span = max(np.ptp(blocks.x), np.ptp(blocks.y), 2 * LEAST_LENGTH)
    low, high = np.log([0.1, LEAST_LENGTH, 0.05]), np.log([100, 2 * span, 100])

    def cost(logs: np.ndarray) -> float:
        within = np.clip(logs, low, high)
        root = cholesky(covariance(np.exp(within)), lower=True, check_finite=False)
        white = solve_triangular(root, level, lower=True, check_finite=False)
        return np.log(np.diag(root)).sum() + white @ white / 2 + np.abs(logs - within).sum()

    scale = spread(level) + 0.2
    first = np.log([scale, span / 2, scale / 4] if start is None else start)
    options = {"initial_simplex": first + 0.7 * np.eye(4, 3, -1), "xatol": 0.2, "fatol": 0.2}
    return np.exp(
        np.clip(minimize(cost, first, method="Nelder-Mead", options=options).x, low, high)
    )


class _Kriging:
    def __init__(self, blocks: _Blocks, shape: np.ndarray, expected: Expected) -> None:
        from scipy.linalg import cho_solve, cholesky

        self._blocks, self._middle = blocks, np.median(blocks.level)
        self._variance, self._length = shape[0] ** 2, shape[1]
        if expected:
            most = (MOST_EXCESS * expected(self._length)) ** 2 / (2 - 2 * _matern(np.array(1.0)))
            # At the shortest length, a rough error makes `a` far larger than the levels are.
            if min(self._variance, blocks.level.var()) > most:
                self._variance = most
        self._root = cholesky(_covariance(blocks)(shape), lower=True)
        self._loads = cho_solve((self._root, True), blocks.level - self._middle)

    def _shared(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        distance, plane = _between(x, y, self._blocks)
        return plane + self._variance * _matern(distance / self._length)

    def mean(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        parts = [slice(start, start + 100) for start in range(0, len(x), 100)]
        return self._middle + np.concatenate(
            [self._shared(x[p], y[p]) @ self._loads for p in parts]
        )

    def stdev(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_triangular

        known = np.square(solve_triangular(self._root, self._shared(x, y).T, lower=True)).sum(
            axis=0
        )
        prior = LEVEL**2 + TILT**2 * (x**2 + y**2) + self._variance
        return np.sqrt(np.maximum(prior - known, 0))


def slope_on_dem(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, dem: np.ndarray
) -> tuple[float, float]:
    """How many metres z rises for each of the DEM's, and that figure's standard error.

    Only steps between neighbouring blocks count, less their mean, so a tilt has no say. The error
    is a jackknife over districts, since the smooth error is shared by many steps.
    """
    from scipy.ndimage import median

    blocks = Lattice.over(x, y, max(LEAST_BLOCK, 3 * spacing(x, y)), 4 * MOST_BLOCKS)
    home = blocks.cells(x, y)
    seen, levels = np.flatnonzero(np.bincount(home) >= 3), np.full((2, blocks.size), np.nan)
    if len(seen) < 25:
        return 1.0, np.inf
    levels[:, seen] = [median(values, home, seen) for values in (z, dem)]
    rows, cols = np.indices(blocks.shape)
    district = rows * 4 // blocks.rows * 4 + cols * 4 // blocks.cols
    sums = np.zeros((2, 16))
    for axis in (1, 2):
        steps = np.diff(levels.reshape(2, *blocks.shape), axis=axis, append=np.nan)
        known = np.isfinite(steps[0])
        rise, dem_rise = steps[:, known] - steps[:, known].sum(1, keepdims=True) / (
            known.sum() or 1
        )
        sums += [np.bincount(district[known], v * dem_rise, 16) for v in (rise, dem_rise)]
    sums = sums[:, sums[1] > 1e-3]
    if sums.shape[1] < 6:
        return 1.0, np.inf
    others = np.divide(*(sums.sum(axis=1, keepdims=True) - sums))
    return float(sums[0].sum() / sums[1].sum()), float(others.std() * (len(others) - 1) ** 0.5)
