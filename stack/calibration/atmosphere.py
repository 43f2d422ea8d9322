"""Removing the atmosphere from a stack of any size.

Only one look per cell is kept in memory, and cells grow with the scene, so memory is bounded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...solvers.calibration.arcs import PhaseModel
from ...solvers.calibration.screens import (
    BAD_BAND,
    MIN_POINTS,
    Network,
    Points,
    Screens,
    TooFewPoints,
    build_network,
    choose_reference,
    fit_screens,
)
from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import Motion
from ...solvers.numerics.phasors import phasors, unit
from ...solvers.numerics.smoothing import Plate, neighbours
from ..monitor import Monitor
from ..storage.earth import is_position, metres_per_degree, wrapped
from ..storage.fields import node_positions, sample
from ..storage.grid import Window
from ..storage.rasters import BLOCK, streaming_windows
from ..storage.stack import Stack
from .brightness import Brightness, least_bands
from .reference import (
    Reference,
    band_kz,
    calibrated,
    no_complete_look,
    off_centre,
    reference_phases,
    stable_noise,
)

MAX_POINTS, MAX_NODES, MAX_VALUES = 60_000, 30_000, 2_500_000
LEAST_CELL = 4
# A place is poorly served if the nearest stable point is this many typical arcs away.
GAP = 6
LOW_COHERENCE = 0.7
INCOMPLETE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """The screens of a stack. It is a field: (bands, rows, cols) in rad for any window."""

    network: Network
    screens: Screens
    node_rows: np.ndarray
    node_cols: np.ndarray

    def __call__(self, window: Window) -> np.ndarray:
        nodes = self.screens.nodes.T.reshape(-1, len(self.node_rows), len(self.node_cols))
        rows, down = neighbours(self.node_rows, window.row + np.arange(window.rows))
        cols, across = neighbours(self.node_cols, window.col + np.arange(window.cols))
        down, across = down.astype(np.float32)[:, None], across.astype(np.float32)
        values = nodes[:, :, cols.min() : cols.max() + 1]
        strip = values[:, rows[:, 0]] * down[..., 0] + values[:, rows[:, 1]] * down[..., 1]
        left, right = (cols - cols.min()).T
        return strip[:, :, left] * across[:, 0] + strip[:, :, right] * across[:, 1]

    def correction(self, window: Window) -> np.ndarray:
        return phasors(-self(window) - self.screens.offset.astype(np.float32)[:, None, None])

    @property
    def bad_bands(self) -> np.ndarray:
        after = self.screens.after
        return ~self.network.good_bands | (after < BAD_BAND * np.median(after))


def remove_atmosphere(
    brightness: Brightness, reference: Reference, motion: Motion, monitor: Monitor
) -> tuple[Stack, Atmosphere]:
    """The calibrated stack, not yet written, and its screens. Fills 10 to 70 % of the progress."""
    stack = brightness.stack
    header, grid = stack.header, stack.grid
    model = PhaseModel.of(header.acquisitions, header.pairs, motion)
    pixel = pixel_sides(stack)
    monitor.stage(0.1, 0.25)
    points = _candidates(brightness, pixel, reference, monitor)
    monitor.stage(0.25, 0.55)
    try:
        network = build_network(points, model, reference.pixel, monitor.progress)
    except TooFewPoints as error:
        raise SartomoError(f"{stack.path}: {error}") from None
    monitor.info(
        f"Of {len(points.row):,} candidates, {len(network.part):,} are stable points, joined by "
        f"{np.count_nonzero(network.used):,} arcs."
    )
    points = network.points
    if reference.pixel is None:
        index = choose_reference(network, model, off_centre(grid, points.row, points.col))
        if not points.values[index].all():
            raise no_complete_look(stack)
        reference = reference._replace(pixel=(points.row[index], points.col[index]))
    else:
        row, col = reference.pixel
        index = int(np.argmax((points.row == row) & (points.col == col)))

    monitor.stage(0.55, 0.7)
    size = np.array([grid.rows, grid.cols])
    nodes = min(4 * len(points.row), MAX_NODES, MAX_VALUES // stack.bands)
    step = max(np.sqrt(np.prod(size * pixel) / nodes), LEAST_CELL)
    counts = np.clip(np.ceil(size * pixel / step).astype(int) + 1, 3, nodes)
    rows, cols = (np.linspace(-0.5, length - 0.5, count) for length, count in zip(size, counts))
    plate = Plate(rows, cols, points.row, points.col)
    screens = fit_screens(network, model, plate, index, reference.height or 0, monitor.progress)
    atmosphere = Atmosphere(network, screens, rows, cols)

    _report_coherence(stack, model, atmosphere, monitor)
    _report_parts(network, index, monitor)
    _report_gaps(stack, network, pixel, monitor)
    record = {
        "method": "Atmosphere",
        "motion": motion.model,
        "points": len(points.row),
        "coherence": round(float(screens.after.mean()), 3),
    }
    return calibrated(stack, atmosphere.correction, reference, record, monitor), atmosphere


def pixel_sides(stack: Stack) -> np.ndarray:
    """A pixel's extent on the ground along rows and along columns, the shorter being 1."""
    grid = stack.grid
    sides: np.ndarray = np.ones(2)
    if {"latitude", "longitude"} <= stack.fields.keys() and min(grid.rows, grid.cols) > 1:
        nodes = node_positions(grid.rows, 5), node_positions(grid.cols, 5)
        rows, cols = np.meshgrid(*nodes, indexing="ij")
        longitude, latitude = (
            sample(stack.fields[name], rows.ravel(), cols.ravel()).reshape(rows.shape)
            for name in ("longitude", "latitude")
        )
        known = is_position(longitude, latitude)
        latitude = np.where(known, latitude, np.nan)
        east, north = metres_per_degree(latitude[known].sum() / max(known.sum(), 1))
        for axis, index in enumerate((rows, cols)):
            x, y = wrapped(np.diff(longitude, axis=axis)) * east, np.diff(latitude, axis=axis)
            lengths = np.hypot(x, y * north) / np.diff(index, axis=axis)
            sides[axis] = np.median(lengths[lengths > 0]) if (lengths > 0).any() else np.nan
    elif grid.has_crs:
        _, x_col, x_row, _, y_col, y_row = grid.transform
        sides = np.hypot([x_row, x_col], [y_row, y_col])
    return np.minimum(sides / sides.min(), 16) if np.isfinite(sides).all() else np.ones(2)


def _candidates(
    brightness: Brightness, pixel: np.ndarray, reference: Reference, monitor: Monitor
) -> Points:
    """The steadiest look of each cell, if it is steady enough, and the reference point."""
    stack = brightness.stack
    most = min(MAX_POINTS, MAX_VALUES // stack.bands)
    cell = max(LEAST_CELL, int(np.ceil(np.sqrt(stack.grid.window.size / most))))
    found, with_data, incomplete = [], 0, 0
    if reference.pixel is not None:
        values = reference_phases(brightness, reference.pixel, monitor)
        noise = brightness.statistics(stack.read(Window(*reference.pixel, 1, 1))).phase_noise
        found.append((*np.array(reference.pixel)[:, None], values[None], noise[0]))
    for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
        values = stack.read(window)
        mean, _, noise = brightness.statistics(values)
        with_data += np.count_nonzero(mean)
        incomplete += np.count_nonzero(np.isinf(noise) & (mean > 0))
        down, across = np.nonzero(noise <= stable_noise(stack))
        rows, cols = window.row + down, window.col + across
        best = _best_of_cells(rows, cols, noise[down, across], cell)
        down, across = down[best], across[best]
        found.append((rows[best], cols[best], unit(values[:, down, across].T), noise[down, across]))
    if incomplete > INCOMPLETE_SHARE * with_data:
        monitor.warn(
            f"{incomplete / with_data:.0%} of the pixels have data in fewer than "
            f"{least_bands(stack)} of the {stack.bands} bands. None of them can be a stable point, "
            "so the atmosphere is guessed there. Leave out the dates that miss the scene."
        )
    rows, cols, values, noise = (np.concatenate(column) for column in zip(*found))
    rank = noise.copy()
    if reference.pixel is not None:
        rank[0] = -1
    best = _best_of_cells(rows, cols, rank, cell)
    best = best[np.lexsort((cols[best] // BLOCK, rows[best] // BLOCK))]
    rows, cols = rows[best], cols[best]
    kz = band_kz(stack, rows, cols).astype(np.float32)
    return Points(rows, cols, np.column_stack([rows, cols]) * pixel, values[best], kz, noise[best])


def _best_of_cells(rows: np.ndarray, cols: np.ndarray, cost: np.ndarray, cell: int) -> np.ndarray:
    order = np.argsort(cost, kind="stable")
    cells = (rows.astype(np.int64) // cell * 2**31 + cols // cell)[order]
    return order[np.unique(cells, return_index=True)[1]]


def _report_coherence(
    stack: Stack, model: PhaseModel, atmosphere: Atmosphere, monitor: Monitor
) -> None:
    before, after = atmosphere.screens.before, atmosphere.screens.after
    monitor.info(
        f"Coherence of the stable points: {before.mean():.2f} before, {after.mean():.2f} after."
    )
    if atmosphere.bad_bands.any():
        names = np.array(stack.header.band_names)[atmosphere.bad_bands]
        monitor.warn(
            f"Bad dates, which stay incoherent: {', '.join(names)}. Snow, rain or poor "
            "coregistration can cause that. Make the stack again without them."
        )
    if after.mean() < LOW_COHERENCE:
        monitor.warn(
            "Coherence stays low: the stable points are too sparse for this atmosphere, or they "
            "move in a way that the motion model lacks."
        )
    if model.freedom < 4:
        monitor.warn(
            "With so few images, noise can pass for a stable point, and the screens are uncertain."
        )


def _report_parts(network: Network, reference: int, monitor: Monitor) -> None:
    points, sizes = network.points, np.bincount(network.part)
    home = network.part[reference]
    if sizes[home] < MIN_POINTS:
        monitor.warn(
            "The reference point does not agree with the stable points around it, so all heights "
            "may be off by a constant. Pick another, or leave it empty to have one chosen."
        )
        home = sizes.argmax()
    others = [part for part in np.argsort(-sizes) if part != home and sizes[part] >= MIN_POINTS]
    if others:
        members = [network.part == part for part in others[:5]]
        places = "; ".join(_place(points.row[inside], points.col[inside]) for inside in members)
        monitor.warn(
            f"The network falls apart into {len(others) + 1} parts. Heights are right within each, "
            f"but may be off by a constant in those cut off from the reference point: {places}"
            f"{'; and more' if len(others) > 5 else ''}. The network layer shows them."
        )


def _report_gaps(stack: Stack, network: Network, pixel: np.ndarray, monitor: Monitor) -> None:
    from scipy.ndimage import label
    from scipy.spatial import cKDTree

    position = network.points.position
    ends = position[network.arcs[network.used]]
    reach = GAP * np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    nodes = node_positions(stack.grid.rows, 100), node_positions(stack.grid.cols, 100)
    rows, cols = np.meshgrid(*nodes, indexing="ij")
    far = cKDTree(position).query(np.stack([rows, cols], axis=-1) * pixel)[0] > reach
    if far.mean() >= 0.01:
        regions = label(far)[0]
        largest = regions == np.bincount(regions[far]).argmax()
        monitor.warn(
            f"{far.mean():.0%} of the scene has too few stable points, so the atmosphere is "
            f"guessed there. The largest such area lies in {_place(rows[largest], cols[largest])}."
        )
    if len(position) < 30:
        monitor.warn(
            f"The whole scene has too few stable points ({len(position)}) for more than a rough "
            "atmosphere. A larger area may have more."
        )


def _place(rows: np.ndarray, cols: np.ndarray) -> str:
    return f"rows {rows.min()} to {rows.max()}, columns {cols.min()} to {cols.max()}"
