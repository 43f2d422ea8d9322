"""sartomo:reconstruct"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingParameterCrs,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterLayer,
)

from ...solvers.geometry.motion import AUTO_MOTION, MOTION_CHOICES
from ...stack.reconstruction.whole_job import Drafts, Plan, reconstruct
from ..base.algorithm import Algorithm
from ..base.frames import crs_named, crs_text, is_on_earth, place_of
from ..base.job import Job
from ..base.stack_maker import extent_of
from ..outputs.staging import POINT_Z
from ..styles.layer_styles import style_amplitude, style_heights
from ..styles.view3d import style_geocoded


class Reconstruct(Algorithm):
    """The whole job in one step: from coregistered radar images to 3-D points on the map, with a
    report that says whether to trust them.

    Give what your SAR processor wrote, a table of images or a stack, and leave the rest alone at
    first. The phases are calibrated, the looks that are worth it are inverted, and the points are
    geocoded and stood on the terrain. A stack that does not know where it lies gives points in
    radar geometry.

    The verdict is Good, Doubtful or Unusable. Each finding says what was seen, what was done about
    it and what you can do.

    Keep the calibrated stack: the dock shows a point's profile from it, and the single steps in
    the toolbox go on from it with other settings.
    """

    NAME, TITLE, GROUP = "reconstruct", "Reconstruct scene", "whole"
    JUDGES = True

    def define(self) -> None:
        label = "Radar images: a processor's folder, a table or a stack"
        self.add(
            # QGIS's own filter, *.*, would refuse folders and SLC_tab.
            QgsProcessingParameterFile("INPUT", label, fileFilter="All files (*)"),
            "Whatever Import stack or Build stack reads, or a stack. Choose a main file, such as "
            "a .dim file or the table; to give a folder, type or drop its path.",
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Only this area", optional=True),
            "An area on the map, in any CRS. Try a small one first. Without a CRS, x is the "
            "column and y is minus the row.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("DEM", "Terrain model", optional=True),
            "In any CRS. The ground that the points show is held to it. If empty, the heights that "
            "came with the images are used.",
        )
        self.add_flag(
            "TIMESERIES",
            "Add each point's displacement at every date",
            "The fields D20160331 and so on, in mm toward the sensor since the first date.",
        )
        self._define_advanced()
        self.add_vector_output("OUTPUT", "3-D points")
        self.add_raster_output("CALIBRATED", "Calibrated stack", optional=True)
        self.add_raster_output("AMPLITUDE", "Radar image", optional=True)
        self.add_report_output()

    def _define_advanced(self) -> None:
        self.add(
            QgsProcessingParameterPoint("REFERENCE", "Reference point", optional=True),
            "A bright, stable place from which motion counts, on the map or on an amplitude layer. "
            "Leave it empty to have one chosen.",
            advanced=True,
        )
        self.add_number(
            "REFERENCE_HEIGHT",
            "Known height of the reference point (m)",
            "Above the surface that the images were flattened to: the ellipsoid or the DEM. If you "
            "give it, heights are tied to this point and not to the terrain.",
            advanced=True,
        )
        self.add_choice(
            "MOTION",
            "Motion",
            "What is estimated beside the height. Auto chooses from the data, and says why.",
            MOTION_CHOICES,
            AUTO_MOTION,
            advanced=True,
        )
        self.add(
            QgsProcessingParameterCrs("CRS", "Output CRS", optional=True),
            "The scene's UTM zone if not set. The 3-D view needs a projected CRS.",
            advanced=True,
        )
        self.add_threads_and_scheduler()

    def execute(self, job: Job) -> None:
        outputs = job.outputs
        plan = Plan(
            job.file("INPUT"),
            extent_of(job),
            job.raster_path("DEM") if job.is_set("DEM") else "",
            place_of(job, "REFERENCE"),
            job.optional_number("REFERENCE_HEIGHT"),
            job.choice("MOTION"),
            job.flag("TIMESERIES"),
            crs_text(job, "CRS"),
            job.threads(),
            job.text("SCHEDULER").strip(),
        )

        def points(fields: dict[str, type], crs: str, record: dict[str, Any]) -> Any:
            return outputs.required_features(
                "OUTPUT", fields, POINT_Z, crs_named(crs), _style, record
            )

        outputs.reserve("OUTPUT")
        drafts = Drafts(
            outputs.staging,
            points,
            outputs.raster("CALIBRATED", hidden=True),
            outputs.raster("AMPLITUDE", style_amplitude),
            outputs.file("REPORT"),
        )
        reconstruct(plan, drafts, job.monitor)


def _style(layer: Any) -> None:
    if layer.fields().lookupField("abs_height") >= 0:
        style_geocoded(layer)
    else:
        style_heights(layer, None if is_on_earth(layer.crs()) else 1.0)
