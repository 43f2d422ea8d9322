"""Estimating the atmosphere of a stack of any size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...solvers.calibration.arcs import ArcSearch
from ...solvers.calibration.faults import check_bands
from ...solvers.calibration.motion_terms import Histories, choose_motion
from ...solvers.calibration.network import Network, build_network, choose_reference
from ...solvers.calibration.phase_model import PhaseModel
from ...solvers.calibration.screens import Screens, fit_screens
from ...solvers.geometry.motion import AUTO_MOTION, Motion
from ...solvers.numerics.phasors import phasors
from ...solvers.numerics.smoothing import Plate, resampled
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.stack import Stack
from .candidates import LEAST_CELL, MAX_VALUES, Coverage, find_candidates, pixel_sides
from .dates import Dates
from .reference import Reference, no_complete_look, off_centre

MAX_NODES = 30_000


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """The screens of a stack. It is a field: (bands, rows, cols) in rad for any window."""

    network: Network
    # The network's point that heights and motion count from.
    reference: int
    model: PhaseModel
    # The name of the motion that is kept, and for Auto, the RMS phase (rad) of each term it saw.
    motion: str
    seen: dict[str, float]
    screens: Screens
    node_rows: np.ndarray
    node_cols: np.ndarray
    coverage: Coverage

    def __call__(self, window: Window) -> np.ndarray:
        nodes = self.screens.nodes.T.reshape(-1, len(self.node_rows), len(self.node_cols))
        rows, cols = window.row + np.arange(window.rows), window.col + np.arange(window.cols)
        return resampled(nodes, self.node_rows, self.node_cols, rows, cols)

    def correction(self, window: Window) -> np.ndarray:
        return phasors(-self(window) - self.screens.offset.astype(np.float32)[:, None, None])

    @property
    def pixel(self) -> tuple[int, int]:
        points = self.network.points
        return int(points.row[self.reference]), int(points.col[self.reference])


def estimate_atmosphere(
    dates: Dates, reference: Reference, motion: str, monitor: Monitor
) -> Atmosphere:
    """The atmosphere of `dates.stack`, after the bands that prove unusable are left out of it.

    Raises `TooFewPoints` or `TooFewImages` where there is no network.
    """
    start = 0.0
    while True:
        # A second round is rare, so the first gets most of the progress.
        with monitor.part(start, start := start + 0.9 * (1 - start)):
            if atmosphere := _attempt(dates, reference, motion, monitor):
                return atmosphere


def _attempt(
    dates: Dates, reference: Reference, motion: str, monitor: Monitor
) -> Atmosphere | None:
    """None if bands had to be left out."""
    stack = dates.stack
    images, pairs = stack.header.acquisitions, stack.header.pairs
    model = PhaseModel.of(images, pairs, Motion("None" if motion == AUTO_MOTION else motion))
    monitor.stage(0, 0.25)
    candidates, coverage = find_candidates(dates.brightness, model, reference.pixel, monitor)
    monitor.stage(0.25, 0.75)
    search = ArcSearch(model)
    network = build_network(candidates, search, reference.pixel, monitor.progress)
    if dates.leave_out_faulty(check_bands(network, search.loop_model), monitor):
        return None
    points = network.points
    seen: dict[str, float] = {}
    if motion == AUTO_MOTION:
        still = network.phases - model.predicted(
            points.kz, model.regress(points.kz, network.phases)
        )
        motion, seen = choose_motion(Histories(model, network, still), model)
        model = PhaseModel.of(images, pairs, Motion(motion))
    if reference.pixel is None:
        index = choose_reference(network, model, off_centre(stack.grid, points.row, points.col))
        if not points.values[index].all():
            raise no_complete_look(stack)
    else:
        index = int(points.at(reference.pixel).argmax())

    monitor.stage(0.75, 1)
    rows, cols = _nodes(stack, len(points.row))
    plate = Plate(rows, cols, points.row, points.col)
    screens = fit_screens(network, model, plate, index, reference.height or 0, monitor.progress)
    dates.quality[dates.kept] = screens.after
    return Atmosphere(network, index, model, motion, seen, screens, rows, cols, coverage)


def _nodes(stack: Stack, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the screens' nodes, evenly spread on the ground."""
    size, pixel = np.array([stack.grid.rows, stack.grid.cols]), pixel_sides(stack)
    nodes = min(4 * points, MAX_NODES, MAX_VALUES // stack.bands)
    step = max(np.sqrt(np.prod(size * pixel) / nodes), LEAST_CELL)
    counts = np.clip(np.ceil(size * pixel / step).astype(int) + 1, 3, nodes)
    rows, cols = (np.linspace(-0.5, length - 0.5, count) for length, count in zip(size, counts))
    return rows, cols
