"""Inverting a whole scene, tile by tile."""

from __future__ import annotations

import contextlib
import os
import time
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ... import __version__
from ...solvers.errors import SartomoError
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.model_order import Criterion
from ...solvers.inversion.settings import FALSE_ALARM_RATE, Settings
from ...solvers.numerics.blas import one_blas_thread
from ...solvers.numerics.cache import digest
from ..inversion.planning import inversion_for
from ..inversion.summary import report_plan, report_result
from ..inversion.tiles import Tile, TileResult, invert_tile, plan_tiles
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.stack import Stack
from ..tiling.resume import TileStore
from ..tiling.runner import Recipe, run_tiles

# A tile's most microseconds, by `Search.effort`, and its most complex values.
TILE_EFFORT = 1.5e6
TILE_VALUES = 2**21


@dataclass(frozen=True)
class Scene:
    """Which looks to invert, and where."""

    window: Window
    # (rows, cols); None for every pixel of the window.
    looks: np.ndarray | None = None
    candidates: bool = False
    threads: int = 1
    scheduler: str = ""
    # Pixels; 0 lets a tile take about a second.
    tile_side: int = 0


def invert_scene(
    stack: Stack,
    inversion: Inversion,
    scene: Scene,
    write: Callable[[TileResult], None],
    monitor: Monitor,
) -> Counter[str]:
    """Hand each tile's result to `write`, always in the same order, and give the summed counts."""
    report_plan(inversion, monitor)
    tiles = plan_tiles(scene.window, scene.tile_side or _side(stack, inversion, scene), scene.looks)
    if not tiles:
        raise SartomoError(f"None of the looks lies within {stack.path} and the extent.")
    with contextlib.ExitStack() as resources:
        prepare_criterion(inversion, monitor)
        store = TileStore(_key(stack, inversion, scene, tiles))
        stored = {number for number in range(len(tiles)) if store.has(number)}
        if stored:
            monitor.info(f"Resuming an earlier run: {len(stored)} of {len(tiles)} tiles are done.")
        missing = [tile for number, tile in enumerate(tiles) if number not in stored]
        work = partial(invert_tile, stack, inversion, scene.candidates)
        made_by = inversion.observer.graph, inversion.settings, inversion.criterion()
        recipe = Recipe(_repeated, (*made_by, scene.candidates))
        results = run_tiles(work, missing, stack, recipe, scene.threads, scene.scheduler, monitor)
        resources.callback(results.close)
        clock = _Clock(monitor, sum(tile.size for tile in missing), scene.threads)
        counts: Counter[str] = Counter()
        done, total = 0, sum(tile.size for tile in tiles)
        for number, tile in enumerate(tiles):
            if number in stored:
                tables = store.load(number)
                result = TileResult.restored(tables) if tables else work(tile, monitor.check)
            else:
                result = next(results)
                store.save(number, result._asdict())
            write(result)
            clock.tick(0 if number in stored else tile.size)
            counts.update(result.counts)
            done += tile.size
            monitor.progress(done / total)
    store.clear()
    if counts["skipped"] == total:
        raise SartomoError(f"{stack.path} has no data in the chosen looks. Choose others.")
    report_result(stack, inversion, counts, monitor)
    return counts


def _repeated(
    stack: Stack, graph: Graph | None, settings: Settings, criterion: Criterion, candidates: bool
) -> Callable[..., TileResult]:
    """The work on a tile, in a worker's process."""
    inversion = inversion_for(stack, graph, settings)
    inversion.adopt(criterion)
    return partial(invert_tile, stack, inversion, candidates)


def prepare_criterion(inversion: Inversion, monitor: Monitor) -> None:
    if inversion.settings.criterion == FALSE_ALARM_RATE:
        monitor.info(f"Setting thresholds for {inversion.settings.false_alarm:.2%} false alarms…")
    with one_blas_thread():
        inversion.criterion(monitor.check)


def _side(stack: Stack, inversion: Inversion, scene: Scene) -> int:
    """It must not depend on the threads, or the order of the output would."""
    share = 1 if scene.looks is None else scene.looks.shape[1] / scene.window.size
    pixels = min(
        TILE_EFFORT / inversion.search.effort / max(share, 1e-9), TILE_VALUES / stack.bands
    )
    return 2 ** int(np.log2(max(pixels, 16)) / 2)


def _key(stack: Stack, inversion: Inversion, scene: Scene, tiles: list[Tile]) -> str:
    # The id survives an edit of the pixels by another tool; the file's time does not.
    written = os.stat(stack.path).st_mtime_ns if os.path.exists(stack.path) else 0
    return digest(
        [__version__, stack.id, written, scene.candidates],
        [repr(inversion.observer.graph), repr(inversion.settings), inversion.criterion()],
        inversion.survey.to_json(),
        [digest(tile) for tile in tiles],
    )


class _Clock:
    """Logs the expected run time, once each thread has finished a tile."""

    def __init__(self, monitor: Monitor, looks: int, threads: int) -> None:
        self._monitor, self._looks, self._awaited = monitor, looks, threads
        self._start, self._done = time.monotonic(), 0

    def tick(self, looks: int) -> None:
        if not looks:
            return
        self._done += looks
        self._awaited -= 1
        if self._awaited == 0 or (self._awaited > 0 and self._done == self._looks):
            seconds = (time.monotonic() - self._start) * self._looks / self._done
            self._monitor.info(
                f"Estimated run time: {_duration(seconds)} for {self._looks:,} looks."
            )


def _duration(seconds: float) -> str:
    if seconds > 7200:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds > 120 else f"{max(seconds, 1):.0f} s"
