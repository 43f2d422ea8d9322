"""sartomo:geocode"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import compress, islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsProcessingParameterCrs,
)

from ....solvers.errors import SartomoError
from ....stack.geocoding.geocoder import Geocoder, Positions
from ....stack.storage.same_scene import is_same_scene, origin_of
from ....stack.storage.stack import Stack
from ...base.algorithm import POINTS, Algorithm
from ...base.job import Job
from ...outputs.features import make_fields
from ...outputs.staging import POINT_Z
from ...styles.layer_styles import style_heights
from ...styles.view3d import style_3d

NEEDED = ("row", "col", "height")
# In the order of `Positions`. They are fields too, since a CSV file keeps no geometry.
ADDED = ("longitude", "latitude", "abs_height")
CHUNK = 20_000


class Geocode(Algorithm):
    """Moves each scatterer from the pixel where the radar saw it to its true place in 3-D. A radar
    image shows tall things leaning toward the sensor; here the scatterers of one look part, and
    facades stand upright.

    The points keep their fields and colours, and gain 'longitude', 'latitude' and 'abs_height'
    (m), which is also their Z. To see them in 3-D, give the project their CRS and choose View,
    New 3D Map View.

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
            "Points found in this stack, with the fields 'row', 'col' and 'height'.",
            POINTS,
        )
        self.add(
            QgsProcessingParameterCrs("CRS", "Output CRS", optional=True),
            "The scene's UTM zone if not set. The 3-D view needs a projected CRS.",
        )
        self.add_vector_output("OUTPUT", "Geocoded scatterers")

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._renderer = _own_renderer(self.parameterAsVectorLayer(parameters, "INPUT", context))
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, job: Job) -> None:
        source, stack = job.source("INPUT"), job.stack()
        needed = list(zip(NEEDED, job.field_positions("INPUT", NEEDED)))
        record = job.record("INPUT") or _new_record(stack)
        geocoder = Geocoder(_as_inverted(job, stack, record), job.monitor)
        transform = _transform(job, geocoder)
        job.monitor.info(f"Vertical datum: {geocoder.vertical_datum}.")
        geocoding = {"vertical_datum": geocoder.vertical_datum, "offset": geocoder.height_offset}
        # Points that were geocoded before have our fields already.
        kept = [field.name().lower() not in ADDED for field in source.fields()]
        fields = QgsFields()
        for field in (*compress(source.fields(), kept), *make_fields(dict.fromkeys(ADDED, float))):
            fields.append(field)
        output = job.outputs.required_features(
            "OUTPUT",
            fields,
            POINT_Z,
            transform.destinationCrs(),
            partial(_style, renderer=self._renderer),
            {**record, "geocoding": geocoding},
        )
        features = source.getFeatures(
            QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        )
        done, total = 0, source.featureCount()
        while cells := list(zip(*(feature.attributes() for feature in islice(features, CHUNK)))):
            rows, cols, heights = (job.floats("INPUT", name, cells[n]) for name, n in needed)
            _check_pixels(job, stack, rows, cols)
            found = geocoder(rows.astype(int), cols.astype(int), heights)
            placed = np.asarray(np.isfinite(found).all(axis=0))
            found, chosen = Positions(*np.array(found)[:, placed]), list(placed)
            columns = [list(compress(column, chosen)) for column in compress(cells, kept)]
            output.add(dict(zip(fields.names(), [*columns, *found])), _points(found, transform))
            done += len(placed)
            job.monitor.progress(done / max(total, done))
        if output.count < done:
            job.monitor.warn(
                f"{done - output.count:,} of {done:,} scatterers are left out: they have no "
                "height, or lie in a large gap of the latitude, longitude or height raster."
            )
        job.monitor.info(f"Geocoded {output.count:,} scatterers.")


def _new_record(stack: Stack) -> dict[str, Any]:
    """For points that lost theirs in another tool, so that the dock still finds their stack."""
    source = {"stack": stack.path, "stack_id": stack.id}
    return {"kind": "scatterers", **source, "graph": None, "settings": {}}


def _as_inverted(job: Job, stack: Stack, record: dict[str, Any]) -> Stack:
    """The stack's geometry with the calibration that the heights were found under."""
    if record.get("stack_id", stack.id) == stack.id:
        return stack
    path = str(record.get("stack"))
    problem = f"{job.label('INPUT')} comes from {path}, not from {stack.path}"
    origin = origin_of(record)
    if origin is None:
        job.monitor.warn(
            f"{problem} as it is now. The points are misplaced unless both stacks have the same "
            "pixels and reference point."
        )
        return stack
    if not is_same_scene(stack, origin):
        raise SartomoError(f"{problem}, which shows another scene. Choose that stack.")
    job.monitor.warn(f"{problem}. The two are taken to have the same pixels.")
    surface = stack.header.surface if origin.header.surface == "Unknown" else origin.header.surface
    header = replace(stack.header, calibration=origin.header.calibration, surface=surface)
    return replace(stack, header=header)


def _check_pixels(job: Job, stack: Stack, rows: np.ndarray, cols: np.ndarray) -> None:
    for index in np.flatnonzero(~stack.grid.window.contains(rows, cols))[:1]:
        raise SartomoError(
            f"{job.label('INPUT')} has a point at row {rows[index]:g}, column {cols[index]:g}, "
            f"outside the {stack.grid.rows} rows and {stack.grid.cols} columns of {stack.path}. "
            "Choose the stack that the points were found in."
        )


def _transform(job: Job, geocoder: Geocoder) -> Any:
    """From longitude and latitude to the output's CRS."""
    is_chosen = job.is_set("CRS") and job.parameters["CRS"] != QgsCoordinateReferenceSystem()
    crs = job.value("Crs", "CRS") if is_chosen else QgsCoordinateReferenceSystem(geocoder.local_crs)
    wgs84 = QgsCoordinateReferenceSystem("EPSG:4326")
    if not crs.isValid() or not crs.toProj():
        raise SartomoError(
            f"CRS is unknown, or has no place on Earth. Leave it empty for {geocoder.local_crs}."
        )
    job.monitor.info(f"CRS: {crs.userFriendlyIdentifier()}.")
    if crs.isGeographic():
        job.monitor.info("The 3-D view needs the project to have a projected CRS.")
    return QgsCoordinateTransform(wgs84, crs, job.context.transformContext())


def _points(found: Positions, transform: Any) -> list[Any]:
    try:
        flat = map(transform.transform, found.longitude.tolist(), found.latitude.tolist())
        return [QgsGeometry(QgsPoint(p.x(), p.y(), z)) for p, z in zip(flat, found.height.tolist())]
    except QgsCsException:
        name = transform.destinationCrs().userFriendlyIdentifier()
        raise SartomoError(f"The scene lies outside {name}. Choose another CRS.") from None


def _own_renderer(layer: Any) -> Any:
    """A copy of the layer's style, unless it has only the single colour that QGIS starts with."""
    renderer = layer.renderer() if layer else None
    return renderer.clone() if renderer and renderer.type() != "singleSymbol" else None


def _style(layer: Any, renderer: Any) -> None:
    if not layer.isSpatial():
        return
    if renderer:
        layer.setRenderer(renderer.clone())
    else:
        style_heights(layer)
    style_3d(layer)
