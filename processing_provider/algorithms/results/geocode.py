"""sartomo:geocode"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsProcessingParameterCrs,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterLayer,
)

from ....solvers.errors import SartomoError
from ....stack.steps.geocode import ADDED, NEEDED, SURVEYED, TIES, Geocoding, Placement, as_inverted
from ....stack.storage.projection import DEGREES
from ....stack.storage.same_scene import stack_record
from ...base.algorithm import POINTS, Algorithm
from ...base.frames import crs_named, crs_text
from ...base.job import Job
from ...base.scatterer_layers import refuse_candidates
from ...base.truth_inputs import preferred_operation
from ...outputs.staging import POINT_Z
from ...styles.layer_styles import own_renderer
from ...styles.view3d import style_geocoded


class Geocode(Algorithm):
    """Moves each scatterer from the pixel where the radar saw it to its true place in 3-D. A radar
    image shows tall things leaning toward the sensor; here the scatterers of one look part, and
    facades stand upright.

    The points keep their fields, and gain 'longitude', 'latitude', 'abs_height' (m, also their Z),
    its whole error 'abs_stdev', and 'height_agl', the height above the ground that the points
    show. To see them in 3-D, give the project their CRS and choose View, New 3D Map View.

    The atmosphere leaves a smooth error of metres in heights. Tying them to the terrain removes
    it, by holding the points' ground to a DEM over long distances.

    The stack must know where it lies. Import stack takes that from the processor's files; in Build
    stack, give latitude, longitude and height rasters, or the look direction of map-projected
    images. The log says what the heights count from.
    """

    NAME, TITLE, GROUP = "geocode", "Geocode scatterers", "results"

    def define(self) -> None:
        self.add_stack()
        self.add_source(
            "INPUT",
            "Scatterers",
            "All the points found in this stack, those on the ground too. Filter them afterwards.",
            POINTS,
        )
        self.add_choice(
            "TIE",
            "Tie heights to",
            "Terrain is more exact, unless you know the height of the reference point.",
            TIES,
        )
        self.add(
            QgsProcessingParameterRasterLayer("DEM", "Terrain model (DEM)", optional=True),
            "In metres, in any CRS. The stack's own height raster if not set.",
        )
        self.add(
            QgsProcessingParameterFile(
                "GEOID", "Geoid height (m, or a raster)", optional=True, fileFilter="All files (*)"
            ),
            "For heights above sea level: the geoid's height above the ellipsoid.",
            advanced=True,
        )
        self.add(
            QgsProcessingParameterCrs("CRS", "Output CRS", optional=True),
            "The scene's UTM zone if not set. The 3-D view needs a projected CRS.",
            advanced=True,
        )
        self.add_vector_output("OUTPUT", "Geocoded scatterers")

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._renderer = own_renderer(self.parameterAsVectorLayer(parameters, "INPUT", context))
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, job: Job) -> None:
        points, stack, label = job.columns("INPUT"), job.stack(), job.label("INPUT")
        refuse_candidates(job, "INPUT")
        # Points that lost their record get one, so that the dock still finds their stack.
        record = job.record("INPUT") or {
            **{"kind": "scatterers", "graph": None, "settings": {}},
            **stack_record(stack),
        }
        geocoding = Geocoding(
            as_inverted(stack, record, label, job.monitor), _placement(job), job.monitor
        )
        output = job.outputs.required_features(
            "OUTPUT",
            points.fields_with(ADDED),
            POINT_Z,
            crs_named(geocoding.crs),
            partial(style_geocoded, renderer=self._renderer),
            {**record, "geocoding": geocoding.record},
        )
        read = [*NEEDED, *["h_stdev"] * (job.source("INPUT").fields().lookupField("h_stdev") >= 0)]
        job.monitor.stage(0.1, 0.3)
        count = job.source("INPUT").featureCount()
        geocoding.survey(points.chunks(read, every=count // SURVEYED), label, count)
        job.monitor.stage(0.3, 1)
        for placed in geocoding.placed(points.chunks(read, copy_with=ADDED)):
            output.add_points(*placed)


def _placement(job: Job) -> Placement:
    crs = crs_text(job, "CRS")
    return Placement(
        crs,
        job.choice("TIE"),
        job.raster_path("DEM") if job.is_set("DEM") else "",
        _geoid(job) if job.is_set("GEOID") else None,
        crs and preferred_operation(job.context.transformContext(), DEGREES, crs),
    )


def _geoid(job: Job) -> float | str:
    """A number, or what GDAL must open."""
    text = job.text("GEOID").strip()
    try:
        return float(text)
    except ValueError:
        layer = job.value("RasterLayer", "GEOID")
    if layer is None:
        raise SartomoError(f"GEOID is '{text}'. Give a number such as 47.5, or a raster.")
    job.outputs.protect([layer.source()])
    return layer.source()
