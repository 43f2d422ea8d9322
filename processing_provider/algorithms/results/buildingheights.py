"""sartomo:buildingheights"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsRectangle,
    QgsWkbTypes,
)

from ....solvers.errors import SartomoError
from ....solvers.terrain.outlines import Outlines, Rings
from ....stack.clouds.reading import MapCloud
from ....stack.steps.building_heights import ADDED, measure_buildings
from ...base.algorithm import POLYGONS, Algorithm
from ...base.frames import crs_named, is_on_earth
from ...base.job import Job
from ...outputs.features import BATCH
from ...styles.buildings import style_buildings
from .cloud_input import add_cloud, cloud_of

# An outline that crosses itself is still a building's.
EVEN_INVALID = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
MARGIN = 30.0  # m


class BuildingHeights(Algorithm):
    """Gives each building's footprint its height, from the points on its walls and roof.

    The footprints keep their fields, and gain 'bld_height' (m above the ground), its error bar
    'bld_stdev', 'ground' (m, in the points' datum) and the number of 'points' behind it. With too
    little evidence, the first three are null. The 3-D view shows the footprints extruded.

    The points may be up to 8 m off the footprints: that shift is found and allowed for. A radar
    sees the walls that face it, so an ascending and a descending result merged into one layer
    give more heights than either.
    """

    NAME, TITLE, GROUP = "buildingheights", "Building heights", "results"

    def define(self) -> None:
        add_cloud(self)
        self.add_source(
            "FOOTPRINTS",
            "Building footprints",
            "Polygons in any CRS, such as a cadastre's or OpenStreetMap's.",
            POLYGONS,
        )
        self.add_vector_output("OUTPUT", "Buildings", POLYGONS)

    def execute(self, job: Job) -> None:
        source, label = job.source("FOOTPRINTS"), job.label("FOOTPRINTS")
        if QgsWkbTypes.geometryType(source.wkbType()) != QgsWkbTypes.GeometryType.PolygonGeometry:
            raise SartomoError(f"{label} has no polygons. Choose polygons for FOOTPRINTS.")
        if not is_on_earth(source.sourceCrs()):
            raise SartomoError(f"{label} has no CRS on Earth. Assign the one that it was drawn in.")
        fields = job.columns("FOOTPRINTS").fields_with(ADDED)
        output = job.outputs.required_features(
            "OUTPUT", fields, source.wkbType(), source.sourceCrs(), style_buildings
        )
        with job.monitor.part(0, 0.3):
            found = cloud_of(job)
        numbers: dict[int, int] = {}
        outlines = Outlines(_parts(job, source, found, numbers))
        job.monitor.stage(0.35, 0.9)
        added = measure_buildings(found.cloud, outlines, len(numbers), job.monitor)
        job.monitor.stage(0.9, 1)
        features = source.getFeatures(QgsFeatureRequest(), EVEN_INVALID)
        own = [(name, source.fields().indexOf(name)) for name in fields.names()[: -len(ADDED)]]
        while batch := list(islice(features, BATCH)):
            rows, chosen = [f.attributes() for f in batch], [numbers[f.id()] for f in batch]
            columns: dict[str, Any] = {name: [row[at] for row in rows] for name, at in own}
            columns.update({name: values[chosen] for name, values in added.items()})
            output.add(columns, (feature.geometry() for feature in batch))
            job.monitor.progress(output.count / len(numbers))


def _parts(
    job: Job, source: Any, found: MapCloud, numbers: dict[int, int]
) -> Iterator[tuple[int, Rings]]:
    """The polygons near the cloud, in its CRS. `numbers` gets a number for each feature's id."""
    request = QgsFeatureRequest().setNoAttributes()
    request.setDestinationCrs(crs_named(found.crs), job.context.transformContext())
    (west, south), (east, north) = found.cloud.places.min(axis=0), found.cloud.places.max(axis=0)
    area = QgsRectangle(*map(float, (west, south, east, north))).buffered(MARGIN)
    for feature in source.getFeatures(request, EVEN_INVALID):
        job.monitor.check()
        number, shape = numbers.setdefault(feature.id(), len(numbers)), feature.geometry()
        if not shape.isEmpty() and shape.boundingBoxIntersects(area):
            shape.convertToStraightSegment()
            for polygon in shape.asMultiPolygon() if shape.isMultipart() else [shape.asPolygon()]:
                yield number, [np.array([complex(p.x(), p.y()) for p in ring]) for ring in polygon]
