"""Selecting the looks that are worth inverting, tile by tile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ..inversion.look_tests import Criteria, Selection
from ..monitor import Monitor
from ..storage.stack import Stack
from ..tiling.runner import Recipe, run_tiles

LOOK_COLUMNS: dict[str, type] = {"row": int, "col": int, "amplitude": float, "dispersion": float}


def select_looks(
    stack: Stack, criteria: Criteria, monitor: Monitor, threads: int = 1, scheduler: str = ""
) -> Iterator[dict[str, np.ndarray]]:
    """The values of `LOOK_COLUMNS`, a tile at a time. To select nothing is an error."""
    with monitor.part(0, 0.1):
        selection = Selection(stack, criteria, monitor)
    if criteria.remove_ghosts is None and not selection.removes_ghosts:
        monitor.info("The pixels are unrelated, or are averages, so there are no lobes to remove.")
    monitor.stage(0.1, 1)
    tiles, recipe = selection.tiles(), Recipe(_repeated, (replace(criteria, mask=None),))
    counts: Counter[str] = Counter()
    selected = 0
    results = run_tiles(selection, tiles, stack, recipe, threads, scheduler, monitor)
    with closing(results):
        for _, (columns, passed) in zip(monitor.track(tiles), results):
            counts.update(passed)
            # A mask may be a layer of QGIS, which neither threads nor workers can ask.
            if criteria.mask:
                allowed = criteria.mask(columns["row"], columns["col"])
                columns = {name: values[allowed] for name, values in columns.items()}
                counts["within the mask"] += len(columns["row"])
            selected += len(columns["row"])
            yield columns
    tally = ", ".join(f"{count:,} are {test}" for test, count in counts.items())
    summary = f"Of {stack.grid.window.size:,} pixels, {tally}."
    if stack.header.has_amplitudes:
        summary += f" The least amplitude was {selection.least_amplitude:g}."
    if not selected:
        raise SartomoError(
            f"No look of {stack.path} was selected. {summary} Lower MIN_AMPLITUDE, or relax "
            "the test that leaves none."
        )
    monitor.info(summary)


def _repeated(stack: Stack, criteria: Criteria) -> Any:
    return Selection(stack, criteria, Monitor())
