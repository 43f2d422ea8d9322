"""A stack's mean amplitude: the picture to put under its points."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ...solvers.errors import SartomoError
from ..geocoding.map_grid import write_on_map
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.projection import system
from ..storage.rasters import RasterWriter, streaming_windows
from ..storage.stack import Stack
from ..tiling.runner import Recipe, run_tiles

NAME = "Mean amplitude"


def write_amplitude(
    stack: Stack,
    path: str | Path,
    crs: str,
    monitor: Monitor,
    threads: int = 1,
    scheduler: str = "",
) -> None:
    """On the map in `crs` (WKT or a code), or in the stack's own grid if that is empty."""
    if not stack.header.has_amplitudes:
        monitor.info("The stack holds phases alone, so its amplitude shows only where it has data.")
    if crs and not (system(crs).IsProjected() or system(crs).IsGeographic()):
        raise SartomoError("CRS has no place on Earth. Leave it empty for the stack's own grid.")
    windows, recipe = streaming_windows(stack.grid, stack.bands), Recipe(_averaging, ())
    means = run_tiles(_averaging(stack), windows, stack, recipe, threads, scheduler, monitor)
    with closing(means):
        image = zip(monitor.track(windows), means)
        if crs and not (stack.grid.has_crs and system(crs).IsSame(system(stack.grid.crs))):
            write_on_map(stack, image, NAME, path, crs, monitor)
            return
        with RasterWriter(path, stack.grid, [NAME], np.float32) as writer:
            for window, values in image:
                writer.write(window, values)


def _averaging(stack: Stack) -> Callable[[Window, Any], np.ndarray]:
    return lambda window, _check: stack.mean_amplitude(stack.read(window))[None]
