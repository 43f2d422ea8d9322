"""Selecting the looks that are worth inverting, tile by tile."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.settings import Settings
from ...solvers.numerics.blas import one_blas_thread
from ...solvers.selection.coherence import PhaseTest
from ...solvers.selection.lobes import (
    REACH,
    Peaks,
    brightest_peaks,
    in_far_lobes,
    lobe_decay,
    local_maxima,
    side_lobes,
)
from ..calibration.brightness import SAMPLE_SIZE, Brightness
from ..inversion.planning import inversion_for, look_sources
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.rasters import BLOCK, streaming_windows
from ..storage.stack import Stack

LOOK_COLUMNS: dict[str, type] = {"row": int, "col": int, "amplitude": float, "dispersion": float}
BACKGROUND_PERCENTILE = 20
# Below this mean kinship of peaks and their neighbours, pixels hold separate scatterers.
SHARED_RESPONSE = 0.15
# Peaks this many times the background show the shape of the point response.
CLEAR_PEAK = 4
STEADY = 0.3
# The mean amplitude of noise, over the deviation that it gives a scatterer's amplitude.
NOISE_PER_DEVIATION = np.sqrt(np.pi / 2)
CLUTTER_CELL = 32
TILE_VALUES = 9_000_000


@dataclass(frozen=True)
class Criteria:
    # In units of the background; None for `default_amplitude`, or else coherent phases.
    min_amplitude: float | None = None
    max_dispersion: float | None = None
    # Which of the pixels at (rows, cols) may be selected.
    mask: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    # None: if the images have point responses that span pixels.
    remove_ghosts: bool | None = None


def default_amplitude(images: int) -> float:
    """Summed over the images, a look should stand 20 dB above the background."""
    return round(float(np.clip(10 / np.sqrt(images), 2, 4)), 1)


def select_looks(
    stack: Stack, criteria: Criteria, monitor: Monitor
) -> Iterator[dict[str, np.ndarray]]:
    """The values of `LOOK_COLUMNS`, a tile at a time. To select nothing is an error."""
    monitor.stage(0, 0.15)
    brightness = Brightness.measure(stack, monitor)
    monitor.stage(0.15, 0.35)
    selection = Selection(brightness, criteria, monitor)
    if criteria.remove_ghosts is None and not selection.removes_ghosts:
        monitor.info("The pixels are unrelated, or are averages, so there are no lobes to remove.")
    monitor.stage(0.35, 1)
    selected = 0
    for columns in selection.looks(monitor):
        selected += len(columns["row"])
        yield columns
    tally = ", ".join(f"{count:,} are {test}" for test, count in selection.counts.items())
    summary = (
        f"Of {stack.grid.window.size:,} pixels, {tally}. "
        f"The least amplitude was {selection.least_amplitude:g}."
    )
    if not selected:
        raise SartomoError(
            f"No look of {stack.path} was selected. {summary} Lower MIN_AMPLITUDE, or relax "
            "the test that leaves none."
        )
    monitor.info(summary)


class Selection:
    """Surveys the stack when made. `counts` says how many looks have passed each test so far."""

    def __init__(self, brightness: Brightness, criteria: Criteria, monitor: Monitor) -> None:
        self._brightness, self._criteria = brightness, criteria
        self.counts: Counter[str] = Counter()
        stack = brightness.stack
        least = criteria.min_amplitude
        images = len(stack.header.acquisitions)
        self.least_amplitude = default_amplitude(images) if least is None else least
        stride = stack.grid.window.size // SAMPLE_SIZE | 1
        samples, found = [], []
        for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
            values = stack.read(window)
            mean, dispersion, _ = brightness.statistics(values)
            samples.append([each[mean > 0][::stride].copy() for each in (mean, dispersion)])
            found.append(brightest_peaks(mean, brightness.equalised(values)))
        mean, dispersion = np.concatenate(samples, axis=1)
        self.background = float(np.percentile(mean, BACKGROUND_PERCENTILE))
        peaks = Peaks(*map(np.concatenate, zip(*found)))
        least = min(CLEAR_PEAK * self.background, 0.7 * peaks.amplitude.max(initial=0))
        clear = peaks.amplitude > least
        self._decay = lobe_decay(np.median(peaks.shoulder[clear] if clear.any() else [[0, 0]], 0))
        # The darkest pixels of single-look images speckle. These hold scatterers, or are averages.
        darkest = float(np.median(dispersion[mean <= self.background]))
        self.removes_ghosts = criteria.remove_ghosts
        if self.removes_ghosts is None:
            kinship = np.abs(peaks.kinship[clear].sum(axis=0)).max()
            are_related = kinship > SHARED_RESPONSE * np.count_nonzero(clear)
            self.removes_ghosts = bool(are_related and darkest >= STEADY)
        if darkest < STEADY and not self.removes_ghosts:
            self.background *= max(NOISE_PER_DEVIATION * darkest, 1e-6)
        self._phase_test: PhaseTest | None = None
        has_dim = (mean < self.least_amplitude * self.background).any()
        if criteria.min_amplitude is None and has_dim:
            # A stack that cannot be inverted is selected by its amplitudes.
            with contextlib.suppress(SartomoError), one_blas_thread():
                self._phase_test = PhaseTest(inversion_for(stack, None, Settings(), monitor))

    def looks(self, monitor: Monitor) -> Iterator[dict[str, np.ndarray]]:
        """The values of `LOOK_COLUMNS`, a tile at a time."""
        stack = self._brightness.stack
        side = BLOCK * max(1, int(np.sqrt(TILE_VALUES / stack.bands) - 2 * REACH) // BLOCK)
        for tile in monitor.track(stack.grid.window.tiles(side, side)):
            yield self._select(tile, monitor)

    def _coherent(self, window: Window, values: np.ndarray, is_tried: np.ndarray) -> np.ndarray:
        """(rows, cols): the coherence of the tried pixels that pass, and 0 elsewhere."""
        found = np.zeros(is_tried.shape)
        if self._phase_test:
            fields = look_sources(self._brightness.stack)[1:]
            kz, typical = (field and field(window)[:, is_tried] for field in fields)
            with one_blas_thread():
                found[is_tried] = self._phase_test(values[:, is_tried], kz, typical)
            found[found <= self._phase_test.threshold] = 0
        return found

    def _select(self, tile: Window, monitor: Monitor) -> dict[str, np.ndarray]:
        criteria = self._criteria
        margin = REACH if self.removes_ghosts else 0
        window = tile.grown(margin).overlap(self._brightness.stack.grid.window)
        values = self._brightness.stack.read(window)
        mean, dispersion, _ = self._brightness.statistics(values)
        # Where every pixel may hold its own scatterer, a cell can have no background at all.
        amplitude = mean / np.maximum(self.background, _clutter(mean) if self.removes_ghosts else 0)
        monitor.check()

        is_bright = (amplitude >= self.least_amplitude) & (amplitude > 0)
        is_tried = ~is_bright & (amplitude > 0)
        if self.removes_ghosts:
            is_peak = local_maxima(mean)
            is_tried &= is_peak & ~in_far_lobes(mean / self.background, self._decay)
        coherent = np.where(is_bright, 1, self._coherent(window, values, is_tried))
        down, across = np.nonzero(coherent)
        inside = tile.contains(window.row + down, window.col + across)
        self.counts["bright enough"] += np.count_nonzero(inside & is_bright[down, across])
        passed: dict[str, np.ndarray] = {}
        if self._phase_test:
            passed["bright or coherent"] = np.ones(len(down), dtype=bool)
        if self.removes_ghosts:
            peak = is_peak[down, across]
            passed["peaks"] = peak.copy()
            pixels = down[peak], across[peak]
            looks = self._brightness.equalised(values[:, pixels[0], pixels[1], None])[..., 0].T
            levels = mean[pixels] / self.background
            places = np.column_stack(pixels)
            peak[peak] = ~side_lobes(places, levels, looks, self._decay, coherent[pixels])
            passed["not side lobes"] = peak
        if criteria.max_dispersion is not None:
            passed["steady enough"] = dispersion[down, across] <= criteria.max_dispersion
        for test, passes in passed.items():
            inside &= passes
            self.counts[test] += np.count_nonzero(inside)
        down, across = down[inside], across[inside]
        if criteria.mask:
            allowed = criteria.mask(window.row + down, window.col + across)
            down, across = down[allowed], across[allowed]
            self.counts["within the mask"] += len(down)
        dispersion = dispersion[down, across]
        return {
            "row": window.row + down,
            "col": window.col + across,
            "amplitude": amplitude[down, across],
            "dispersion": np.where(np.isfinite(dispersion), dispersion, np.nan),
        }


def _clutter(mean: np.ndarray) -> np.ndarray:
    """The background of each pixel's own cell, which is higher in a forest than in a field.

    `mean` starts on a cell's corner.
    """
    side = CLUTTER_CELL
    padded = np.pad(mean, [(0, -length % side) for length in mean.shape])
    cells = padded.reshape(-1, side, padded.shape[1] // side, side).swapaxes(1, 2)
    cells = np.sort(cells.reshape(*cells.shape[:2], -1))
    filled = np.count_nonzero(cells, axis=2, keepdims=True)
    rank = side**2 - 1 - filled * (100 - BACKGROUND_PERCENTILE) // 100
    level = np.take_along_axis(cells, rank, axis=2)[..., 0]
    return level.repeat(side, axis=0).repeat(side, axis=1)[: len(mean), : mean.shape[1]]
