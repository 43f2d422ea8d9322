"""What Build stack and Import stack share."""

from __future__ import annotations

from collections.abc import Sequence

from ...solvers.geometry.resolution import describe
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
