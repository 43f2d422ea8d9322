"""sartomo:amplitude"""

from __future__ import annotations

from qgis.core import QgsProcessingParameterCrs

from ....stack.steps.amplitude import write_amplitude
from ...base.algorithm import Algorithm
from ...base.frames import crs_text
from ...base.job import Job
from ...styles.layer_styles import style_amplitude


class Amplitude(Algorithm):
    """Makes the radar's picture of the scene: the mean amplitude of all the stack's images.

    In the stack's own grid, it is the picture to click on and to draw extents on. With a CRS it is
    put on the map, to lie under geocoded points. Buildings still lean toward the sensor in it.
    """

    NAME, TITLE, GROUP = "amplitude", "Amplitude image", "results"

    def define(self) -> None:
        self.add_stack()
        self.add(
            QgsProcessingParameterCrs("CRS", "Put it on the map, in this CRS", optional=True),
            "Choose that of the geocoded points. The stack's own grid if not set.",
        )
        self.add_raster_output("OUTPUT", "Amplitude")

    def execute(self, job: Job) -> None:
        stack, crs = job.stack(), crs_text(job, "CRS")
        path = job.outputs.required_raster("OUTPUT", style_amplitude)
        write_amplitude(stack, path, crs, job.monitor)
