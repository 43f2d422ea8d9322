"""The tests that a look must pass to be worth inverting: amplitude or phase, and no lobe."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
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
from ..monitor import Monitor
from ..storage.fields import node_positions
from ..storage.grid import Grid, Window
from ..storage.rasters import BLOCK, streaming_windows
from ..storage.stack import Stack
from .planning import inversion_for, look_sources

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
# A larger scene is surveyed on so many blocks along each side.
SURVEYED_BLOCKS = 5
# The phase test passes two equal scatterers if its threshold is below this.
PASSES_DOUBLES = 0.35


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


class Selection:
    """Surveys the stack when made. Then any number of threads may call it."""

    def __init__(self, stack: Stack, criteria: Criteria, monitor: Monitor) -> None:
        try:
            brightness = Brightness.measure(_mosaic(stack), monitor)
        except SartomoError:
            # A date may cover only a part of the scene that the blocks miss.
            brightness = Brightness.measure(stack, monitor)
        self._brightness, self._criteria = replace(brightness, stack=stack), criteria
        whole, stack = stack, brightness.stack
        least = criteria.min_amplitude
        images = len(stack.header.acquisitions)
        self.least_amplitude = default_amplitude(images) if least is None else least
        stride = stack.grid.window.size // SAMPLE_SIZE | 1
        samples, found = [], []
        for window in streaming_windows(stack.grid, stack.bands):
            monitor.check()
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
        self._phase_test: PhaseTest | None = None
        is_filled = darkest < STEADY and not self.removes_ghosts
        if criteria.min_amplitude is None and (whole.header.calibration or not is_filled):
            # A stack that cannot be inverted is selected by its amplitudes.
            with contextlib.suppress(SartomoError), one_blas_thread():
                self._phase_test = PhaseTest(inversion_for(whole, None, Settings(), monitor))
        if is_filled and not (self._phase_test and self._phase_test.threshold < PASSES_DOUBLES):
            # With no better test, every pixel is held against its own noise.
            self.background *= max(NOISE_PER_DEVIATION * darkest, 1e-6)
            self._phase_test = self._phase_test if whole.header.has_amplitudes else None

    def tiles(self) -> list[Window]:
        stack = self._brightness.stack
        side = BLOCK * max(1, int(np.sqrt(TILE_VALUES / stack.bands) - 2 * REACH) // BLOCK)
        return stack.grid.window.tiles(side, side)

    def _coherent(self, window: Window, values: np.ndarray, is_tried: np.ndarray) -> np.ndarray:
        """(rows, cols): the coherence of the tried pixels that pass, and 0 elsewhere."""
        found = np.zeros(is_tried.shape)
        if self._phase_test:
            fields = look_sources(self._brightness.stack)[1:]
            kz, typical = (field and field(window)[:, is_tried] for field in fields)
            found[is_tried] = self._phase_test(values[:, is_tried], kz, typical)
            found[found <= self._phase_test.threshold] = 0
        return found

    def __call__(
        self, tile: Window, check: Callable[[], None]
    ) -> tuple[dict[str, np.ndarray], dict[str, int]]:
        """The tile's looks, before any mask, and how many pixels have passed each test."""
        criteria = self._criteria
        margin = REACH if self.removes_ghosts else 0
        window = tile.grown(margin).overlap(self._brightness.stack.grid.window)
        values = self._brightness.stack.read(window)
        mean, dispersion, _ = self._brightness.statistics(values)
        # Where every pixel may hold its own scatterer, a cell can have no background at all.
        amplitude = mean / np.maximum(self.background, _clutter(mean) if self.removes_ghosts else 0)
        check()

        is_bright = (amplitude >= self.least_amplitude) & (amplitude > 0)
        rows, cols = np.ogrid[window.slices]
        is_inside = tile.contains(rows, cols)
        is_tried = ~is_bright & (amplitude > 0) & is_inside
        if self.removes_ghosts:
            is_peak = local_maxima(mean)
            is_tried &= is_peak & ~in_far_lobes(mean / self.background, self._decay)
        coherent = np.where(is_bright, 1, self._coherent(window, values, is_tried))
        down, across = np.nonzero(coherent)
        inside = is_inside[down, across]
        label = "bright enough" if self._brightness.stack.header.has_amplitudes else "kept untested"
        counts = {label: np.count_nonzero(inside & is_bright[down, across])}
        passed: dict[str, np.ndarray] = {}
        if self._phase_test:
            passed["bright or coherent"] = np.ones(len(down), dtype=bool)
        if self.removes_ghosts:
            peak = is_peak[down, across]
            passed["peaks"] = peak.copy()
            pixels = down[peak], across[peak]
            looks = self._brightness.equalised(values[:, pixels[0], pixels[1], None])[..., 0].T
            levels = mean[pixels] / self.background
            places, known = np.column_stack(pixels), (coherent[pixels], is_inside[pixels])
            peak[peak] = ~side_lobes(places, levels, looks, self._decay, *known)
            passed["not side lobes"] = peak
        if criteria.max_dispersion is not None:
            passed["steady enough"] = dispersion[down, across] <= criteria.max_dispersion
        for test, passes in passed.items():
            inside &= passes
            counts[test] = np.count_nonzero(inside)
        down, across = down[inside], across[inside]
        dispersion = dispersion[down, across]
        return {
            "row": window.row + down,
            "col": window.col + across,
            "amplitude": amplitude[down, across],
            "dispersion": np.where(np.isfinite(dispersion), dispersion, np.nan),
        }, counts


def _mosaic(stack: Stack) -> Stack:
    """Blocks from all over a large scene, side by side."""
    grid = stack.grid
    if grid.window.size <= 2 * (SURVEYED_BLOCKS * BLOCK) ** 2 or min(grid.rows, grid.cols) < BLOCK:
        return stack
    rows, cols = (node_positions(n // BLOCK, SURVEYED_BLOCKS) for n in (grid.rows, grid.cols))

    def read(window: Window) -> np.ndarray:
        values = np.empty((stack.bands, window.rows, window.cols), np.complex64)
        for part in Window(0, 0, window.rows, window.cols).tiles(BLOCK, BLOCK):
            row, col = (
                rows[(window.row + part.row) // BLOCK],
                cols[(window.col + part.col) // BLOCK],
            )
            values[(..., *part.slices)] = stack.read(
                Window(int(row) * BLOCK, int(col) * BLOCK, BLOCK, BLOCK)
            )
        return values

    return replace(stack, grid=Grid(BLOCK * len(rows), BLOCK * len(cols)), read=read)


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
