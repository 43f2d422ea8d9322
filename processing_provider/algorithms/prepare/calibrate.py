"""sartomo:calibrate"""

from __future__ import annotations

from qgis.core import QgsProcessingParameterPoint

from ....solvers.geometry.motion import AUTO_MOTION, MOTION_CHOICES
from ....stack.calibration.place import pixel_at
from ....stack.reports.calibration import save_report
from ....stack.steps.calibrate import ATMOSPHERE, METHODS, calibrate
from ...base.algorithm import LINES, Algorithm
from ...base.frames import place_of
from ...base.job import Job, crs_of
from ...outputs.staging import LINE
from ...styles.calibration_layers import (
    NETWORK_COLUMNS,
    style_network,
    style_screens,
    write_network,
)


class Calibrate(Algorithm):
    """Removes the phase errors that would turn heights into speckle, and says whether the stack can
    be trusted. Run it on every real stack before you look for heights. It needs no settings.

    It finds stable points, such as buildings or rock, compares each with its neighbours, and
    removes a smooth phase screen from each date. Motion that the points show is kept. A date that
    is noise, or whose baseline is wrong, is named and left out.

    Heights and motion count from the reference point. Height differences between neighbours are
    precise. Over long distances a part of the atmosphere passes for gentle slopes, which no
    calibration can tell from real ones.
    """

    NAME, TITLE, GROUP = "calibrate", "Calibrate phases", "prepare"
    JUDGES = True

    def define(self) -> None:
        self.add_stack()
        self.add_choice(
            "METHOD",
            "Method",
            "Atmosphere suits any area with stable points. Reference point only subtracts the "
            "phases of one look, which is enough within a few hundred metres of it, and for "
            "bistatic pairs.",
            METHODS,
            advanced=True,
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
            "For Atmosphere. Auto keeps the kinds of motion that the stable points show. Other "
            "motion that is smooth in space is taken out of the phases.",
            MOTION_CHOICES,
            AUTO_MOTION,
            advanced=True,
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
        method, place = job.choice("METHOD"), place_of(job, "REFERENCE")
        path, report = outputs.required_raster("OUTPUT"), outputs.file("REPORT")
        screens = network = None
        if method == ATMOSPHERE:
            screens = outputs.raster("SCREENS", style_screens)
            crs = crs_of(stack.grid)
            network = outputs.features("NETWORK", NETWORK_COLUMNS, LINE, crs, style_network)
        elif job.is_set("SCREENS") or job.is_set("NETWORK"):
            monitor.warn("Screens and a network come only from the method 'Atmosphere'.")
        result = calibrate(
            stack,
            path,
            monitor,
            method=method,
            pixel=place and pixel_at(stack, place, monitor),
            height=job.optional_number("REFERENCE_HEIGHT"),
            motion=job.choice("MOTION"),
            equalise=job.flag("EQUALISE"),
            screens_path=screens,
        )
        if result.atmosphere and network:
            write_network(network, stack.grid, result.atmosphere.network, monitor)
        if report:
            save_report(report, *result, monitor)
