"""sartomo:surface"""

from __future__ import annotations

from ....stack.steps.surface import write_surfaces
from ...base.algorithm import Algorithm
from ...base.job import Job
from ...styles.layer_styles import style_height_raster
from .cloud_input import add_cloud, cloud_of


class Surface(Algorithm):
    """Makes two rasters of heights from points in 3-D: the top surface, with roofs, and the bare
    ground.

    Lone points high in the air or under the ground are ignored. Small gaps in the top surface take
    the height of the nearest point, and wider ones, such as radar shadow and water, stay no-data.
    The ground runs on under buildings.

    The rasters have the points' CRS if that is in true metres, and else the local UTM zone.
    """

    NAME, TITLE, GROUP = "surface", "Surface and ground rasters", "results"

    def define(self) -> None:
        add_cloud(self)
        self.add_number(
            "CELL", "Cell size (m)", "About the points' spacing if not set.", minimum=0.01
        )
        self.add_number(
            "MAX_GAP",
            "Widest gap to fill (m)",
            "Five times the points' spacing if not set. The log gives it.",
            minimum=0,
            advanced=True,
        )
        self.add_raster_output("OUTPUT", "Top surface")
        self.add_raster_output("GROUND", "Ground", optional=True)

    def execute(self, job: Job) -> None:
        top = job.outputs.required_raster("OUTPUT", style_height_raster)
        ground = job.outputs.raster("GROUND", style_height_raster)
        cell, gap = job.optional_number("CELL"), job.optional_number("MAX_GAP")
        with job.monitor.part(0, 0.5):
            cloud = cloud_of(job)
        with job.monitor.part(0.5, 1):
            write_surfaces(cloud, top, ground, job.monitor, cell, gap)
