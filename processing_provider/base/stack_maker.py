"""What Build stack and Import stack share."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...solvers.geometry.resolution import describe
from ...stack.sources.crop import Extent
from ...stack.storage.projection import DEGREES
from ...stack.storage.stack import Stack
from ...stack.storage.writer import write_stack
from ..styles.layer_styles import style_amplitude
from .algorithm import Algorithm
from .job import Job


class StackMaker(Algorithm):
    def add_mirror_and_outputs(self) -> None:
        self.add_flag(
            "MIRROR",
            "Mirror heights",
            "Changes the sign of every baseline, for stacks in which buildings point downward.",
            advanced=True,
        )
        self.add_raster_output("OUTPUT", "Stack")
        self.add_raster_output("AMPLITUDE", "Mean amplitude", optional=True)

    def write(self, job: Job, stack: Stack, inputs: Sequence[str]) -> None:
        job.outputs.protect(inputs)
        job.monitor.info(describe(stack.header.acquisitions, stack.header.pairs))
        amplitude = job.outputs.raster("AMPLITUDE", style_amplitude)
        write_stack(stack, job.outputs.required_raster("OUTPUT"), job.monitor, amplitude)


def extent_of(job: Job) -> Extent | None:
    """The parameter EXTENT, for a source that is not open yet."""
    if not job.is_set("EXTENT"):
        return None
    value, crs = job.parameters["EXTENT"], job.value("ExtentCrs", "EXTENT")
    # QGIS lends the project's CRS to bare numbers, which here mean the stack's own coordinates.
    is_bare = isinstance(value, str) and re.fullmatch(r"[-+\d\s.,eE]+(\[\s*\])?", value)
    name = ""
    if not is_bare and crs.isValid() and crs.ellipsoidAcronym():
        name = DEGREES if crs.authid() == DEGREES else crs.toWkt()
    box = job.value("Extent", "EXTENT")
    return Extent(box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum(), name)
