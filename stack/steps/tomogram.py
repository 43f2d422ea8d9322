"""Multi-look height profiles of a stack: of some pixels, or of all as a raster."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...solvers.errors import SartomoError
from ...solvers.estimators.base import Check
from ...solvers.spectra.forest import LEAST_IMAGES, THRESHOLD, Forest
from ...solvers.spectra.multilook import Spectrum, peak_heights
from ..monitor import Monitor
from ..storage.grid import Window
from ..storage.rasters import BLOCK, RasterWriter
from ..storage.stack import Stack
from ..tiling.threads import on_threads

# Complex values in a batch's largest array: few enough to stay in the processor's cache.
BATCH_VALUES = 400_000
HEIGHT_BANDS = ("Peak height (m)", "Ground height (m)", "Canopy height above the ground (m)")
# In the window. With fewer, crowns cannot show that they are there.
LOOKS_PER_IMAGE = 5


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


class Paths(NamedTuple):
    """Where to write: a band per height, and the optional rasters of one height."""

    cube: Path
    peak: Path | None = None
    ground: Path | None = None
    canopy: Path | None = None


def write_tomogram(
    stack: Stack,
    window: Window,
    heights: np.ndarray,
    spectrum: Spectrum,
    paths: Paths,
    threads: int,
    monitor: Monitor,
    threshold: float = THRESHOLD,
) -> np.ndarray:
    """Write the rasters, and return how many pixels peak at each height."""
    _check(stack, spectrum)
    grid, forest = stack.grid.part(window), None
    if paths.ground or paths.canopy:
        forest = _forest(stack, heights, spectrum, threshold, monitor)
    names = [[f"{height:.10g} m" for height in heights], *([name] for name in HEIGHT_BANDS)]
    peaks = np.zeros(len(heights), dtype=int)
    with ExitStack() as resources:
        cube, peak, *forest_files = (
            resources.enter_context(RasterWriter(path, grid, bands, np.float32)) if path else None
            for path, bands in zip(paths, names)
        )
        assert cube
        for part in monitor.track(grid.window.tiles(BLOCK, BLOCK)):
            tile = _Tile(stack, part.within(window), heights, spectrum)
            batches = tile.batches(np.arange(part.size))
            power = np.concatenate(list(on_threads(tile, batches, threads, monitor)))
            cube.write(part, power.T.reshape(-1, part.rows, part.cols))
            has_data = np.isfinite(power[:, 0])
            peaks += np.bincount(power[has_data].argmax(axis=1), minlength=len(heights))
            if peak:
                top = peak_heights(power, heights, sharp=spectrum.method != "Beamforming")
                peak.write(part, top.reshape(1, part.rows, part.cols))
            if forest:
                layers = tile.fit(forest, has_data.reshape(part.rows, part.cols), threads, monitor)
                for file, layer in zip(forest_files, layers):
                    if file:
                        file.write(part, layer[None])
    return peaks


def _forest(
    stack: Stack, heights: np.ndarray, spectrum: Spectrum, threshold: float, monitor: Monitor
) -> Forest:
    if stack.bands < LEAST_IMAGES:
        raise SartomoError(
            f"Parting ground and canopy takes at least {LEAST_IMAGES} bands, and {stack.path} has "
            f"{stack.bands}. Add images, or leave GROUND and CANOPY out."
        )
    if spectrum.window**2 < LOOKS_PER_IMAGE * stack.bands:
        side = int(np.ceil((np.sqrt(LOOKS_PER_IMAGE * stack.bands) - 1) / 2)) * 2 + 1
        monitor.warn(
            f"With so few pixels in the window, forest may pass for bare ground. For GROUND and "
            f"CANOPY, set WINDOW to {side} or more."
        )
    return Forest(stack.header.acquisitions.kz, heights[0], heights[-1], threshold)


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
        return self._spectrum(*self._looks(pixels), self._heights)

    def _looks(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        samples = self._windows[np.divmod(pixels, self._cols)]
        samples = np.ascontiguousarray(samples.reshape(*samples.shape[:2], -1))
        return samples, self._kz if len(self._kz) == 1 else self._kz[pixels]

    def fit(
        self, forest: Forest, has_data: np.ndarray, threads: int, monitor: Monitor
    ) -> np.ndarray:
        """(2, rows, cols): ground and canopy.

        Neighbouring windows hold nearly the same pixels, so each block of half a window's side
        gets one fit: that of its pixel with data that is nearest to its middle.
        """
        layers = np.full((2, *has_data.shape), np.nan)
        side, (rows, cols) = (self._spectrum.window + 1) // 2, np.nonzero(has_data)
        if not len(rows):
            return layers
        blocks = rows // side * self._cols + cols // side
        order = np.argsort(np.hypot(rows % side - (side - 1) / 2, cols % side - (side - 1) / 2))
        known, firsts = np.unique(blocks[order], return_index=True)
        pixels = (rows * self._cols + cols)[order[firsts]]

        def work(part: np.ndarray, check: Check) -> np.ndarray:
            check()
            return forest(*self._looks(part))

        batches = np.array_split(
            pixels, -(-len(pixels) // max(BATCH_VALUES // forest.candidates, 1))
        )
        found = np.concatenate(list(on_threads(work, batches, threads, monitor)))
        layers[:, rows, cols] = found[np.searchsorted(known, blocks)].T
        return layers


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
