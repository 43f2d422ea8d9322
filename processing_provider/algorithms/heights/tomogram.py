"""sartomo:tomogram"""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterExtent

from ....solvers.errors import SartomoError
from ....solvers.geometry.height_range import default_heights, default_step
from ....solvers.geometry.resolution import ambiguity, describe
from ....solvers.spectra.forest import THRESHOLD
from ....solvers.spectra.multilook import METHODS, Spectrum
from ....stack.steps.tomogram import Paths, write_tomogram
from ....stack.storage.stack import Stack
from ...base.algorithm import Algorithm
from ...base.job import Job
from ...styles.layer_styles import style_amplitude, style_height_raster

MAX_HEIGHTS = 1001
MAX_WINDOW = 51
# More peaks than this share at an end of the range suggest that the scene goes on beyond it.
CLIPPED_SHARE = 0.2


class Tomogram(Algorithm):
    """Measures how much echo comes from each height, averaged over a window of pixels. Use it for
    forests, ice and other volumes, where no single scatterer stands out. For buildings, Invert
    gives sharper results.

    The result is a raster with a band per height, named by that height. Beamforming and Capon give
    power. MUSIC gives sharp peaks at the layers' heights, but their size means nothing.

    The height of each pixel's strongest peak may, in a forest, be the ground or the canopy. To tell
    them apart, ask for the ground's height and the canopy's height above it. These two come from a
    model of ground and crowns, whatever the method, and also work for trees that are lower than
    the resolution.
    """

    NAME, TITLE, GROUP = "tomogram", "Tomogram (multi-look)", "invert"

    def define(self) -> None:
        self.add_stack()
        self.add_choice(
            "METHOD",
            "Method",
            "Beamforming is robust but blurred. Capon separates closer layers and has lower side "
            "lobes. MUSIC is the sharpest, if the layers are thin and you know their number.",
            METHODS,
            Spectrum.method,
            advanced=True,
        )
        self.add_number(
            "WINDOW",
            "Averaging window (pixels)",
            "The side of the averaged square, an odd number. Larger is steadier and less detailed. "
            "It should hold several times as many pixels as the stack has images.",
            Spectrum.window,
            1,
            MAX_WINDOW,
            integer=True,
        )
        automatic = "in metres. If empty, it follows from the stack's baselines."
        self.add_number("HEIGHT_MIN", "Lowest height (m)", f"The first band's height, {automatic}")
        self.add_number("HEIGHT_MAX", "Highest height (m)", f"The last band's height, {automatic}")
        self.add_number(
            "HEIGHT_STEP", "Height step (m)", f"From band to band, {automatic}", advanced=True
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Area", optional=True),
            "The part of the stack to process; all of it if empty.",
        )
        self.add_number(
            "LOADING",
            "Diagonal loading (Capon)",
            "Noise that Capon assumes in addition, as a share of the mean power. More is steadier, "
            "and closer to beamforming.",
            Spectrum.loading,
            0.001,
            100,
            advanced=True,
        )
        self.add_number(
            "LAYER_COUNT",
            "Number of layers (MUSIC)",
            "How many layers MUSIC looks for: 2 for ground and canopy.",
            Spectrum.layers,
            1,
            integer=True,
            advanced=True,
        )
        self.add_number(
            "THRESHOLD",
            "Top of the canopy (share of its peak power)",
            "The canopy ends where the crowns' echo has fallen to this share of its peak. A "
            "smaller share gives taller trees; tune it where their height is known.",
            THRESHOLD,
            0.01,
            1,
            advanced=True,
        )
        self.add_number(
            "THREADS",
            "Threads",
            "0 uses as many as QGIS may.",
            0,
            0,
            256,
            integer=True,
            advanced=True,
        )
        self.add_raster_output("OUTPUT", "Tomogram")
        self.add_raster_output("PEAK", "Height of the peak", optional=True)
        for name, label in (("GROUND", "Ground height"), ("CANOPY", "Canopy height above ground")):
            self.add_raster_output(name, label, optional=True, by_default=False)

    def execute(self, job: Job) -> None:
        stack, monitor = job.stack(), job.monitor
        spectrum = Spectrum(
            job.choice("METHOD"),
            job.integer("WINDOW"),
            job.number("LOADING"),
            job.integer("LAYER_COUNT"),
        )
        heights, window = _heights(job, stack), job.window("EXTENT", stack.grid)
        monitor.info(describe(stack.header.acquisitions))
        monitor.info(f"{len(heights)} heights from {heights[0]:g} to {heights[-1]:g} m.")
        if stack.header.calibration is None:
            monitor.warn(
                "The stack's phases are not calibrated. Unless they were before you built it, "
                "run Calibrate phases first: the atmosphere blurs a tomogram."
            )
        if np.ptp(heights) > ambiguity(stack.header.acquisitions.kz):
            monitor.warn("The heights span more than the ambiguity, so layers will repeat.")

        def style(layer: Any) -> None:
            style_amplitude(layer, band=int(peaks.argmax()) + 1)

        cube = job.outputs.required_raster("OUTPUT", style)
        maps = (job.outputs.raster(n, style_height_raster) for n in ("PEAK", "GROUND", "CANOPY"))
        paths, threshold = Paths(cube, *maps), job.number("THRESHOLD")
        peaks = write_tomogram(
            stack, window, heights, spectrum, paths, job.threads(), monitor, threshold
        )
        if not peaks.any():
            raise SartomoError(f"{stack.path} has no data there. Choose another extent.")
        if len(heights) > 20 and peaks[[0, -1]].sum() > CLIPPED_SHARE * peaks.sum():
            monitor.warn("Many pixels peak at the lowest or the highest height. Widen the range.")


def _heights(job: Job, stack: Stack) -> np.ndarray:
    defaults = default_heights(stack.header.acquisitions.kz, stack.header.reference_height)
    low, high, step = (
        job.number(name) if job.is_set(name) else default
        for name, default in zip(("HEIGHT_MIN", "HEIGHT_MAX", "HEIGHT_STEP"), defaults)
    )
    if not low < high:
        raise SartomoError(
            f"The height range from {low:g} to {high:g} m is empty. "
            "Set HEIGHT_MIN below HEIGHT_MAX."
        )
    if not job.is_set("HEIGHT_STEP"):
        step = default_step(stack.header.acquisitions.kz, high - low)
    if not (high - low) / MAX_HEIGHTS < step <= high - low:
        raise SartomoError(
            f"A HEIGHT_STEP of {step:g} m must cut the range from {low:g} to {high:g} m into 2 to "
            f"{MAX_HEIGHTS} heights. Change the step or the range."
        )
    # Adding 0 turns −0 into 0.
    return np.round(low + step * np.arange(int((high - low) / step + 1e-6) + 1), 6) + 0.0
