"""sartomo:calibrate"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterPoint

from ....solvers.geometry.motion import MOTIONS, Motion
from ....stack.calibration.atmosphere import Atmosphere, remove_atmosphere
from ....stack.calibration.brightness import Brightness
from ....stack.calibration.reference import Reference, refer_to_point
from ....stack.storage.rasters import RasterWriter, streaming_windows
from ....stack.storage.stack import Stack
from ....stack.storage.writer import write_stack
from ...base.algorithm import LINES, Algorithm
from ...base.job import Job, crs_of
from ...outputs.staging import LINE
from ...reports.calibration_report import (
    NETWORK_COLUMNS,
    picked_pixel,
    save_report,
    style_network,
    style_screens,
    write_network,
)

ATMOSPHERE, REFERENCE_POINT = "Atmosphere", "Reference point"
UNEVEN_DB = 3.0


class Calibrate(Algorithm):
    """Removes the phase errors that would turn heights into speckle. Run it on every real stack
    before you look for heights.

    Atmosphere finds looks with one stable scatterer, compares each with its neighbours, and
    removes a smooth phase screen from each date. It needs stable points, such as buildings or
    rock, all over the area.

    Reference point only subtracts the phases of one look. That is enough within a few hundred
    metres of it, and for bistatic pairs.

    With either method, heights and motion count from the reference point. Height differences
    between neighbours are precise. Over long distances a part of the atmosphere passes for gentle
    slopes, which no calibration can tell from real ones.
    """

    NAME, TITLE, GROUP = "calibrate", "Calibrate phases", "prepare"

    def define(self) -> None:
        self.add_stack()
        self.add_choice(
            "METHOD",
            "Method",
            "Atmosphere suits any area with stable points. Reference point suits a small one.",
            (ATMOSPHERE, REFERENCE_POINT),
        )
        self.add(
            QgsProcessingParameterPoint("REFERENCE", "Reference point", optional=True),
            "A bright, stable pixel, best on the ground: click it on the amplitude layer. Leave "
            "it empty to have one chosen.",
        )
        self.add_number(
            "REFERENCE_HEIGHT",
            "Known height of the reference point (m)",
            "In metres above the surface that the stack was flattened to: the ellipsoid or the "
            "DEM. If empty, the reference point gets the height 0.",
        )
        self.add_choice(
            "MOTION",
            "Motion to keep",
            "For Atmosphere. Motion of this kind stays in the data; other motion that is smooth "
            "in space is removed. Choose the same when you look for heights.",
            MOTIONS,
        )
        self.add_flag(
            "EQUALISE",
            "Make all dates equally bright",
            "Scales each date to the same mean amplitude. Use it if the images are not "
            "radiometrically calibrated: uneven dates pass for layover.",
            advanced=True,
        )
        self.add_raster_output("OUTPUT", "Calibrated stack")
        self.add_raster_output("SCREENS", "Phase screens", optional=True, by_default=False)
        self.add_vector_output("NETWORK", "Network", LINES, optional=True, by_default=False)
        self.add_report_output()

    def execute(self, job: Job) -> None:
        stack, monitor, outputs = job.stack(), job.monitor, job.outputs
        method, motion = job.choice("METHOD"), Motion(job.choice("MOTION"))
        reference = Reference(
            picked_pixel(job, "REFERENCE", stack), job.optional_number("REFERENCE_HEIGHT")
        )
        if reference.height is None and (stack.header.calibration or {}).get("known_height"):
            monitor.warn(
                f"The stack had a known height ({stack.header.reference_height:g} m), which is "
                "lost now. To keep it, give the reference point and its height again."
            )
        if reference.pixel is None and reference.height is not None:
            monitor.warn("The known height goes to a point that was chosen for you. Pick yours.")
        path, report = outputs.required_raster("OUTPUT"), outputs.file("REPORT")
        screens: Path | None = None
        network: Any = None
        if method == ATMOSPHERE:
            screens = outputs.raster("SCREENS", style_screens)
            crs = crs_of(stack.grid)
            network = outputs.features("NETWORK", NETWORK_COLUMNS, LINE, crs, style_network)
        elif job.is_set("SCREENS") or job.is_set("NETWORK"):
            monitor.warn("Screens and a network come only from the method 'Atmosphere'.")

        monitor.stage(0, 0.1)
        brightness = Brightness.measure(stack, monitor)
        atmosphere = None
        if method == ATMOSPHERE:
            result, atmosphere = remove_atmosphere(brightness, reference, motion, monitor)
        else:
            monitor.stage(0.1, 0.7)
            result = refer_to_point(brightness, reference, monitor)
        monitor.stage(0.7, 0.9)
        result = write_stack(_levelled(result, brightness, job), path, monitor)
        monitor.stage(0.9, 1)
        if atmosphere and screens:
            _write_screens(stack, atmosphere, screens, job)
        if atmosphere and network:
            write_network(network, stack.grid, atmosphere.network, monitor)
        if report:
            save_report(report, stack, brightness, atmosphere, monitor)


def _levelled(stack: Stack, brightness: Brightness, job: Job) -> Stack:
    levels = brightness.levels
    if job.flag("EQUALISE"):
        relative = replace(brightness, levels=levels / levels.mean())
        return replace(stack, read=lambda window: relative.equalised(stack.read(window)))
    spread = 20 * np.log10(levels.max() / levels.min())
    if spread > UNEVEN_DB:
        job.monitor.warn(
            f"The dates differ in brightness by {spread:.1f} dB, which can pass for layover. "
            "Consider the advanced option 'Make all dates equally bright' (EQUALISE)."
        )
    return stack


def _write_screens(stack: Stack, atmosphere: Atmosphere, path: Path, job: Job) -> None:
    with RasterWriter(path, stack.grid, stack.header.band_names, np.float32) as raster:
        for window in job.monitor.track(streaming_windows(stack.grid, stack.bands)):
            raster.write(window, atmosphere(window))
