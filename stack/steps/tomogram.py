"""Multi-look height profiles of a stack: of some pixels, or of all as a raster."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...solvers.errors import SartomoError
from ...solvers.estimators.base import Check
from ...solvers.spectra.multilook import Spectrum, peak_heights
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.rasters import BLOCK, RasterWriter
from ..storage.stack import Stack
from ..tiling.threads import on_threads

# Complex values in a batch's largest array: few enough to stay in the processor's cache.
BATCH_VALUES = 400_000


def profiles(
    stack: Stack,
    rows: np.ndarray,
    cols: np.ndarray,
    heights: np.ndarray,
    spectrum: Spectrum,
    monitor: Monitor | None = None,
) -> np.ndarray:
    """(pixels, heights): the tomogram at these pixels. NaN on no-data and outside the stack."""
    rows, cols = np.asarray(rows, dtype=int), np.asarray(cols, dtype=int)
    heights, monitor = np.asarray(heights, dtype=float), monitor or Monitor()
    _check(stack, spectrum)
    found = np.full((len(rows), len(heights)), np.nan, dtype=np.float32)
    inside = stack.grid.window.contains(rows, cols)
    tiles = np.where(inside, rows // BLOCK * stack.grid.cols + cols // BLOCK, -1)
    for number in np.unique(tiles[inside]):
        members = np.flatnonzero(tiles == number)
        down, across = rows[members], cols[members]
        corner = int(down.min()), int(across.min())
        window = Window(*corner, int(np.ptp(down)) + 1, int(np.ptp(across)) + 1)
        tile = _Tile(stack, window, heights, spectrum)
        pixels = (down - window.row) * window.cols + across - window.col
        found[members] = np.concatenate(
            [tile(part, monitor.check) for part in tile.batches(pixels)]
        )
    return found


def write_tomogram(
    stack: Stack,
    window: Window,
    heights: np.ndarray,
    spectrum: Spectrum,
    paths: tuple[Path, Path | None],
    threads: int,
    monitor: Monitor,
) -> np.ndarray:
    """Write a band per height, and to the second path the height of each pixel's peak.

    Returns how many pixels peak at each height.
    """
    _check(stack, spectrum)
    x, y = stack.grid.centres(np.array(window.row - 0.5), np.array(window.col - 0.5))
    _, x_col, x_row, _, y_col, y_row = stack.grid.transform
    transform = (float(x), x_col, x_row, float(y), y_col, y_row)
    grid = replace(stack.grid, rows=window.rows, cols=window.cols, transform=transform)
    names = [f"{height:.10g} m" for height in heights]
    peaks = np.zeros(len(heights), dtype=int)
    with ExitStack() as resources:
        cube = resources.enter_context(RasterWriter(paths[0], grid, names, np.float32))
        if paths[1]:
            top = RasterWriter(paths[1], grid, ["Peak height (m)"], np.float32)
            resources.enter_context(top)
        for part in monitor.track(grid.window.tiles(BLOCK, BLOCK)):
            source = part._replace(row=part.row + window.row, col=part.col + window.col)
            tile = _Tile(stack, source, heights, spectrum)
            batches = tile.batches(np.arange(part.size))
            power = np.concatenate(list(on_threads(tile, batches, threads, monitor)))
            cube.write(part, power.T.reshape(-1, part.rows, part.cols))
            best = power[np.isfinite(power[:, 0])].argmax(axis=1)
            peaks += np.bincount(best, minlength=len(heights))
            if paths[1]:
                peak = peak_heights(power, heights, sharp=spectrum.method != "Beamforming")
                top.write(part, peak.reshape(1, part.rows, part.cols))
    return peaks


def _check(stack: Stack, spectrum: Spectrum) -> None:
    pairs = stack.header.pairs
    if pairs is not None and pairs.hub is None:
        raise SartomoError(
            f"{stack.path} holds interferograms without a common image, and a tomogram needs the "
            "covariance of all images. Build the stack from the SLCs, or use Invert."
        )
    if spectrum.method == "MUSIC" and spectrum.layers >= stack.bands:
        raise SartomoError(
            f"MUSIC cannot find {spectrum.layers} layers in the {stack.bands} bands of "
            f"{stack.path}. Ask for {stack.bands - 1} or fewer."
        )


class _Tile:
    """A window's data with its margin. Calling it with flat pixel numbers gives their profiles."""

    def __init__(
        self, stack: Stack, window: Window, heights: np.ndarray, spectrum: Spectrum
    ) -> None:
        self._heights, self._spectrum = heights, spectrum
        self._cols = window.cols
        values, self._kz = _images(stack, window, spectrum.window // 2)
        by_pixel = np.ascontiguousarray(values.transpose(1, 2, 0))
        shape = (spectrum.window, spectrum.window, len(values))
        # (rows, cols, images, window, window), without a copy.
        self._windows = np.moveaxis(sliding_window_view(by_pixel, shape)[:, :, 0], -1, 2)

    def batches(self, pixels: np.ndarray) -> list[np.ndarray]:
        images = self._kz.shape[1]
        each = images * max(images, self._spectrum.window**2, len(self._heights))
        size = max(BATCH_VALUES // each, 1)
        return [pixels[start : start + size] for start in range(0, len(pixels), size)]

    def __call__(self, pixels: np.ndarray, check: Check) -> np.ndarray:
        check()
        samples = self._windows[np.divmod(pixels, self._cols)]
        samples = np.ascontiguousarray(samples.reshape(*samples.shape[:2], -1))
        kz = self._kz if len(self._kz) == 1 else self._kz[pixels]
        return self._spectrum(samples, kz, self._heights)


def _images(stack: Stack, window: Window, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """(images, rows, cols) with the margin, 0 beyond the stack; and kz as (pixels or 1, images)."""
    wanted = window.grown(margin)
    known = wanted.overlap(stack.grid.window)
    values = np.zeros((stack.bands, wanted.rows, wanted.cols), dtype=np.complex64)
    part = known._replace(row=known.row - wanted.row, col=known.col - wanted.col)
    values[(slice(None), *part.slices)] = stack.read(known)
    kz = stack.header.acquisitions.kz[:, None]
    if "kz" in stack.fields:
        kz = stack.fields["kz"](window).reshape(len(kz), -1)
    pairs = stack.header.pairs
    if pairs is not None:
        # Interferograms with one common image are the other images, times a factor for each pixel.
        turned = pairs.secondary == pairs.hub
        values[turned] = values[turned].conj()
        kz = kz[np.where(turned, pairs.reference, pairs.secondary)]
        factor = np.nan_to_num(stack.mean_amplitude(values), nan=1)
        values /= factor
    return values, kz.T
