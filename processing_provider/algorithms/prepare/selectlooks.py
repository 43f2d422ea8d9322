"""sartomo:selectlooks"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterMapLayer, QgsSingleSymbolRenderer
from qgis.PyQt.QtGui import QColor

from ....stack.steps.select_looks import LOOK_COLUMNS, Criteria, select_looks
from ....stack.storage.same_scene import stack_record
from ...base.algorithm import Algorithm
from ...base.job import Job, crs_of
from ...base.masks import read_mask
from ...outputs.staging import POINT
from ...styles.layer_styles import marker

GHOSTS = {"Auto": None, "Remove": True, "Keep": False}


class SelectLooks(Algorithm):
    """Picks the pixels (looks) that are worth inverting. Give its points to the inversion as its
    looks: the result is cleaner, and comes sooner.

    The dates are first made equally bright. A look is kept if its mean amplitude stands out from
    the background, or if its phases fit a scatterer, however dim it is. The phases count only after
    'Calibrate phases', so select on the calibrated stack.

    A radar spreads each scatterer over several pixels: a main lobe, and a cross of fainter side
    lobes. Every one of them would become a ghost scatterer, so only the peak is kept.

    Looks are not selected by amplitude dispersion unless you ask. A look with two scatterers
    fluctuates, and a limit on dispersion would lose the layover that tomography separates.
    """

    NAME, TITLE, GROUP = "selectlooks", "Select looks", "prepare"

    def define(self) -> None:
        self.add_stack()
        self.add_number(
            "MIN_AMPLITUDE",
            "Least mean amplitude (× background)",
            "A multiple of the background, which is the level that a fifth of the surrounding "
            "pixels stay below. If empty, it is 2 (6 dB) for 25 images or more and up to 4 for "
            "fewer, and dimmer looks are kept if they are coherent. Set it for fewer and better "
            "points.",
            None,
            0,
        )
        kinds = QgsProcessing.SourceType
        self.add(
            QgsProcessingParameterMapLayer(
                "MASK", "Mask", None, True, [kinds.TypeRaster, kinds.TypeVectorPolygon]
            ),
            "Polygons, or a raster that is neither 0 nor no-data where looks may be selected. It "
            "may overlay the amplitude layer or, if the stack knows where it lies, a map.",
        )
        self.add_number(
            "MAX_DISPERSION",
            "Largest amplitude dispersion",
            "The amplitude's standard deviation over its mean. 0.25 keeps stable single "
            "scatterers and loses most layover; noise has about 0.5. Empty for no limit.",
            None,
            0,
            advanced=True,
        )
        self.add_choice(
            "GHOSTS",
            "Side lobes and non-peak pixels",
            "Auto removes them unless neighbouring pixels are unrelated, as in a stack that was "
            "simulated without side lobes, or the images are multilooked.",
            GHOSTS,
            advanced=True,
        )
        self.add_threads_and_scheduler()
        self.add_vector_output("OUTPUT", "Looks")

    def execute(self, job: Job) -> None:
        stack, monitor = job.stack(), job.monitor
        grid = stack.grid
        criteria = Criteria(
            job.optional_number("MIN_AMPLITUDE"),
            job.optional_number("MAX_DISPERSION"),
            read_mask(job, "MASK", stack),
            GHOSTS[job.choice("GHOSTS")],
        )
        style = partial(_style, pixel_size=grid.pixel_size)
        record = {"kind": "looks", **stack_record(stack)}
        points = job.outputs.required_features(
            "OUTPUT", LOOK_COLUMNS, POINT, crs_of(grid), style, record
        )
        for columns in select_looks(
            stack, criteria, monitor, job.threads(), job.text("SCHEDULER").strip()
        ):
            points.add_points(*grid.centres(columns["row"], columns["col"]), None, columns)


def _style(layer: Any, pixel_size: float) -> None:
    if layer.isSpatial():
        layer.setRenderer(QgsSingleSymbolRenderer(marker(QColor("#ff9f1c"), pixel_size, 0.7)))
