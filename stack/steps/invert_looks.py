"""Inverting the looks of a stack: a few pixels, or one tile of a scene."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.estimators.base import Check
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Explained, Inversion
from ...solvers.inversion.scatterers import Table
from ...solvers.inversion.settings import Settings
from ..calibration.reference import lost_motion
from ..storage.fields import on_nodes, sample
from ..storage.grid import Window
from ..storage.stack import Stack

# A look this steady in amplitude holds a stable scatterer, which a calibrated stack fits well.
STEADY_DISPERSION = 0.2
GOOD_COHERENCE = 0.7


class Tile(NamedTuple):
    window: Window
    # Positions within the window, row by row; None for all of it.
    looks: np.ndarray | None

    @property
    def size(self) -> int:
        return self.window.size if self.looks is None else len(self.looks)


class TileResult(NamedTuple):
    """Tables have `row` and `col`. `counts` is what the log sums up."""

    scatterers: Table
    candidates: Table | None
    counts: Counter[str]


def inversion_for(stack: Stack, graph: Graph | None, settings: Settings) -> Inversion:
    header, kz = stack.header, stack.fields.get("kz")
    samples = on_nodes(kz, stack.grid, 5, 9).values if kz else None
    try:
        inversion = Inversion(
            header.acquisitions,
            graph,
            settings,
            header.pairs,
            header.own_kz,
            header.reference_height,
            None if samples is None else samples.reshape(len(samples), -1),
        )
    except SartomoError as error:
        raise SartomoError(f"{stack.path}: {error}") from None
    if lost := lost_motion(header, settings.motion):
        inversion.warnings.append(
            f"Calibration removed {' and '.join(lost)} motion with the atmosphere, wherever it is "
            "smooth in space, so only differences between neighbours are left. Calibrate the "
            f"raw stack with the motion '{settings.motion.model}'."
        )
    return inversion


def explain_look(
    stack: Stack, inversion: Inversion, row: int, col: int, check: Check = lambda: None
) -> Explained | None:
    """One pixel's inversion in full; None where it has too little data."""
    window, kz = Window(row, col, 1, 1), stack.fields.get("kz")
    return inversion.explain(stack.read(window)[:, 0, 0], kz and kz(window)[:, 0, 0], check)


def invert_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> Table:
    """The scatterers of some pixels. `look` is the pixel's position in `rows` and `cols`."""
    kz = stack.fields.get("kz")
    values = sample(stack.read, rows, cols)
    table = inversion(values, kz and sample(kz, rows, cols), check=check).scatterers
    return {**table, "row": rows[table["look"]], "col": cols[table["look"]]}


def beam_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Heights, and each pixel's beamforming curve under the inversion's data model."""
    kz = stack.fields.get("kz")
    return inversion.beams(sample(stack.read, rows, cols), kz and sample(kz, rows, cols), check)


def plan_tiles(window: Window, side: int, looks: np.ndarray | None = None) -> list[Tile]:
    """Square tiles over a window. `looks` is (rows, cols); tiles without any are left out."""
    if looks is None:
        return [Tile(part, None) for part in window.tiles(side, side)]
    rows, cols = looks[:, window.contains(*looks)].astype(np.int64)
    across = (window.col + window.cols) // side + 1
    keys = np.unique(
        ((rows // side * across + cols // side) * side + rows % side) * side + cols % side
    )
    tiles = []
    for members in (
        np.split(keys, np.flatnonzero(np.diff(keys // side**2)) + 1) if len(keys) else ()
    ):
        down, along = divmod(int(members[0]) // side**2, across)
        rows, cols = np.divmod(members % side**2, side)
        top, left = int(rows.min()), int(cols.min())
        size = int(rows.max()) - top + 1, int(cols.max()) - left + 1
        positions = ((rows - top) * size[1] + cols - left).astype(np.int32)
        tiles.append(Tile(Window(down * side + top, along * side + left, *size), positions))
    return tiles


def invert_tile(
    stack: Stack, inversion: Inversion, candidates: bool, tile: Tile, check: Check = lambda: None
) -> TileResult:
    window, field = tile.window, stack.fields.get("kz")
    looks = np.arange(window.size) if tile.looks is None else tile.looks
    values = stack.read(window).reshape(-1, window.size).take(looks, axis=1)
    kz = field(window).reshape(-1, window.size).take(looks, axis=1) if field else None
    result = inversion(values, kz, candidates, check)
    table, settings = result.scatterers, inversion.settings
    counts = Counter(dict(zip(("skipped", *"0123"), map(int, np.bincount(result.orders + 1)))))
    counts["unconverged"] = int(np.count_nonzero((table["rank"] == 1) & (table["converged"] == 0)))
    margin = np.minimum(
        table["height"] - settings.height_min, settings.height_max - table["height"]
    )
    counts["at_edge"] = int(np.count_nonzero(margin < 1e-3))
    amplitudes = stack.amplitudes(values).astype(float)
    is_steady = amplitudes.std(axis=0) < STEADY_DISPERSION * amplitudes.mean(axis=0)
    counts["steady"] = int(np.count_nonzero(is_steady))
    is_steady[table["look"][table["coherence"] > GOOD_COHERENCE]] = False
    counts["steady_unfit"] = int(np.count_nonzero(is_steady))

    def placed(found: Table) -> Table:
        rows, cols = np.divmod(looks[found["look"]], window.cols)
        return {**found, "row": window.row + rows, "col": window.col + cols}

    return TileResult(placed(table), result.candidates and placed(result.candidates), counts)
