"""The bare ground under a cloud of points.

The lowest point of each cell is a seed. Seeds that stand out as buildings do are dropped, a thin
plate goes through the rest, and then it settles in the middle of the points that lie on it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..numerics.smoothing import Plate
from .lattice import Lattice, cell_means, is_in_bulk, spacing
from .mixture import Mixture

LEAST_POINTS, MOST_POINTS, MOST_NODES = 10, 500_000, 30_000
# The sides of a seed's cell and of the plate's, in point spacings, and the least in metres.
SEED_CELL, NODE_CELL, LEAST_SEED_CELL, LEAST_NODE_CELL = 2.8, 3.5, 8.0, 20.0
# The widest roof that is bridged, and the lowest step that is a building's (m).
WIDEST_ROOF, LOWEST_STEP = 400.0, 1.5
# The plate's prior is exp(−∫‖curvature‖²/(2·bending)). From a plain to steep hills:
LEAST_BENDING, FIRST_BENDING, MOST_BENDING = 1e-4, 3e-3, 0.3
ROUNDS = 7


@dataclass(frozen=True, eq=False)
class Ground:
    """Call it with x and y for its height."""

    lattice: Lattice
    heights: np.ndarray
    stdevs: np.ndarray
    # How the ground's points scatter about it, beyond their own error bars (m).
    roughness: float

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.lattice.at(self.heights, x, y)

    def stdev(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.lattice.at(self.stdevs, x, y)

    def scatter(self, stdev: np.ndarray) -> np.ndarray:
        """How far from their surface points with these error bars lie (m, RMS)."""
        return np.hypot(stdev, self.roughness)


def bare_ground(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    stdev: np.ndarray,
    progress: Callable[[float], None] = lambda _: None,
) -> Ground:
    """From `LEAST_POINTS` or more finite points. `stdev` is that of z, and 0 where unknown."""
    used = is_in_bulk(x, y)
    if len(x) > MOST_POINTS:
        used &= np.random.default_rng(0).random(len(x), np.float32) < MOST_POINTS / len(x)
    x, y, z, stdev = (np.asarray(column[used], dtype=float) for column in (x, y, z, stdev))
    apart = spacing(x, y)
    nodes = Lattice.over(x, y, max(NODE_CELL * apart, LEAST_NODE_CELL), MOST_NODES)
    cells = Lattice.over(x, y, max(SEED_CELL * apart, LEAST_SEED_CELL), 20 * MOST_NODES)
    heights, noise = _through_seeds(nodes, cells, x, y, z)
    mixture, bending, home = Mixture(noise), FIRST_BENDING, nodes.cells(x, y)
    for done in range(ROUNDS):
        progress((done + 2) / (ROUNDS + 2))
        above = z - nodes.at(heights, x, y)
        weights = mixture.weigh(above - mixture.settle(above, stdev), stdev)
        total, east, north, rest = cell_means(home, weights, x, y, above)
        level = nodes.at(heights, east, north) + rest
        heights = _plate(nodes, east, north, level, total, bending)
        fitted = nodes.at(heights, east, north)
        # MacKay's update: the plate's energy should equal its degrees of freedom.
        energy = total * (fitted - np.average(fitted, weights=total)) @ (level - fitted)
        freedom = np.minimum(np.sqrt(total * bending) * nodes.step / 8, 0.7).sum()
        bending = np.clip(bending * np.clip(energy / freedom, 0.3, 3), LEAST_BENDING, MOST_BENDING)
    density = np.bincount(home, weights, nodes.size).reshape(nodes.shape) / nodes.step**2
    return Ground(nodes, heights, _stdevs(density, nodes.step, bending), mixture.roughness)


def _plate(
    nodes: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray, weights: np.ndarray, bending: float
) -> np.ndarray:
    """The heights that minimise Σ weight·misfit² + ∫‖curvature‖²/bending."""

    def tilts(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), x - middle[0], y - middle[1]])

    # The plate is in tension, so it would flatten a hillside. The ridge levels a single line.
    middle = x.mean(), y.mean()
    design, ridge = tilts(x, y), np.diag([0, 100.0, 100.0])
    plane: np.ndarray = np.linalg.solve(
        design.T * weights @ design + ridge, design.T @ (weights * z)
    )
    stiffness = 1 / (bending * nodes.step**2 * weights.mean())
    rest = Plate(*nodes.axes(), y, x).fit((z - design @ plane)[:, None], weights, stiffness)
    return rest[:, 0] + tilts(*nodes.centres()) @ plane


def _through_seeds(
    nodes: Lattice, cells: Lattice, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, float]:
    """A first ground, and how far its seeds scatter about it."""
    coarse = Lattice.over(x, y, 2 * cells.step, MOST_NODES // 4)
    block, home = coarse.cells(x, y), cells.cells(x, y)
    order, first, counts = _rising(block, z)
    seeds, noise = order[first + counts // 5], 3.0
    for bending in (1e-4, 1e-3):
        weights = np.full(len(seeds), 1 / max(noise, 3) ** 2)
        above = z - coarse.at(_plate(coarse, x[seeds], y[seeds], z[seeds], weights, bending), x, y)
        sound = np.flatnonzero(above >= _floors(block, above)[block])
        lows = np.full(cells.size, np.inf)
        # Of several values for a cell, the last one stays.
        sound = sound[np.argsort(-above[sound])]
        lows[home[sound]] = above[sound]
        is_bare, noise = _bare_cells(lows.reshape(cells.shape), cells.step)
        if is_bare.any():
            seeds = np.flatnonzero(is_bare.ravel()[home] & (above == lows[home]))
    x, y, z = x[seeds], y[seeds], z[seeds]
    heights = _plate(nodes, x, y, z, np.full(len(z), 1 / max(noise, 0.5) ** 2), FIRST_BENDING)
    return heights, max(noise, 0.3)


def _rising(cells: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points by cell and height, and where each cell starts among them, and its count."""
    order = np.argsort(cells + (z - z.min()) / (np.ptp(z) + 1))
    first = np.flatnonzero(np.diff(cells[order], prepend=-1))
    return order, first, np.diff(first, append=len(z))


def _floors(cells: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each cell's lowest height with two more just above it. What is lower is an outlier."""
    order, first, counts = _rising(cells, z)
    z, cells = z[order], cells[order]
    spans = np.where(cells[2:] == cells[:-2], z[2:] - z[:-2], np.inf)
    floors = np.full(cells[-1] + 1, -np.inf)
    if (counts > 4).any():
        usual = np.median(spans[first[counts > 4] + 2])
        close = np.flatnonzero(spans <= max(2 * usual, 1))[::-1]
        floors[cells[close]] = z[close]
    return floors


def _bare_cells(lows: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    """Which cells are neither pits nor on buildings, and their noise. Empty cells are inf.

    Opening with ever wider squares wears a hill down bit by bit, but a roof falls all at once.
    """
    from scipy.ndimage import maximum_filter, minimum_filter, rank_filter

    has_seed = np.isfinite(lows)
    filled = np.where(has_seed, lows, np.nan)
    changes = np.abs(np.concatenate([np.diff(filled, axis=axis).ravel() for axis in (0, 1)]))
    changes = changes[np.isfinite(changes)]
    # The smallest changes between neighbours are the ground's, however many roofs there are.
    noise = float(np.percentile(changes, 30)) / 0.545 if len(changes) else 1.0
    limit = LOWEST_STEP + 2.5 * noise
    around = rank_filter(lows, 3, size=7, mode="constant", cval=np.inf)
    is_bare = has_seed & ~(np.isfinite(around) & (lows < around - limit))
    lows = opened = np.where(is_bare, lows, np.inf)
    for size in range(3, max(int(WIDEST_ROOF / step), 3) + 3, 2):
        earlier, opened = opened, maximum_filter(minimum_filter(lows, size), size)
        is_bare &= earlier <= opened + limit
    return is_bare, noise


def _stdevs(density: np.ndarray, step: float, bending: float) -> np.ndarray:
    """A thin plate's error: that among points of this weight per m², and that across gaps."""
    from scipy.ndimage import distance_transform_edt

    is_seen = density >= 0.1 * density.mean()
    gap = step * distance_transform_edt(~is_seen)
    return np.sqrt(np.sqrt(bending / density[is_seen].mean()) / 8 + bending * gap**2 / 8).ravel()
