"""Cutting a scene into tiles, and inverting one."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...solvers.estimators.base import Check
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import Table
from ..storage.grid import Window
from ..storage.stack import Stack
from .planning import look_sources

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

    @classmethod
    def restored(cls, tables: dict[str, Table]) -> TileResult:
        """From its fields as they were stored."""
        counts = Counter({name: int(count) for name, count in tables["counts"].items()})
        return cls(tables["scatterers"], tables.get("candidates"), counts)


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
    window = tile.window
    looks = np.arange(window.size) if tile.looks is None else tile.looks
    values, kz, typical = (
        source and source(window).reshape(-1, window.size).take(looks, axis=1)
        for source in look_sources(stack)
    )
    result = inversion(values, kz, candidates, check, typical)
    table = result.scatterers
    counts = Counter(dict(zip(("skipped", *"0123"), map(int, np.bincount(result.orders + 1)))))
    counts["unconverged"] = int(np.count_nonzero((table["rank"] == 1) & (table["converged"] == 0)))
    counts.update({f"at {name}": count for name, count in result.at_limit.items()})
    counts.update({f"beyond {place}": count for place, count in result.beyond.items()})
    amplitudes = stack.amplitudes(values).astype(float)
    is_steady = amplitudes.std(axis=0) < STEADY_DISPERSION * amplitudes.mean(axis=0)
    counts["steady"] = int(np.count_nonzero(is_steady))
    is_steady[table["look"][table["coherence"] > GOOD_COHERENCE]] = False
    counts["steady_unfit"] = int(np.count_nonzero(is_steady))

    def placed(found: Table) -> Table:
        rows, cols = np.divmod(looks[found["look"]], window.cols)
        return {**found, "row": window.row + rows, "col": window.col + cols}

    return TileResult(placed(table), result.candidates and placed(result.candidates), counts)
