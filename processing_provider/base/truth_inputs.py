"""The layers and tables of a validation, as the plain sources that its step reads."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsWkbTypes

from ...stack.tables.reader import SUFFIXES
from ...stack.validation.level2 import Shapes
from ...stack.validation.points import PointSource
from .frames import wkt_of
from .job import Job
from .scatterer_layers import refuse_candidates


def point_source(job: Job, name: str, height_name: str) -> PointSource:
    refuse_candidates(job, name)
    layer, described = job.layer(name), partial(PointSource, name, height_name, job.label(name))
    # QGIS takes some tables of numbers for rasters.
    if layer and layer.provider != "gdal":
        source = job.source(name)
        kind, fields = source.wkbType(), source.fields()
        has_points = QgsWkbTypes.geometryType(kind) == QgsWkbTypes.GeometryType.PointGeometry
        if has_points or not layer.path.lower().endswith(SUFFIXES):
            return described(
                fields.names(),
                lambda field: fields.lookupField(field) >= 0,
                partial(job.chunks, name),
                source.featureCount(),
                has_points * (2 + QgsWkbTypes.hasZ(kind)),
                wkt_of(source.sourceCrs()),
                job.record(name),
            )
    table = job.table(name)
    return described(
        table.header,
        table.has,
        lambda names, _: [{n: table.numbers(n) for n in names}],
        0,
        record=job.record(name),
    )


def shapes(job: Job, name: str) -> Shapes | None:
    if not job.is_set(name):
        return None
    source, parts = job.source(name), []
    for feature in source.getFeatures():
        for part in feature.geometry().constParts():
            straight = QgsGeometry(part.segmentize())
            rings = straight.asPolygon() if part.dimension() == 2 else [straight.asPolyline()]
            parts.append([np.array([(p.x(), p.y()) for p in ring]) for ring in rings if ring])
    return Shapes(job.label(name), wkt_of(source.sourceCrs()), [rings for rings in parts if rings])


def is_same_layer(job: Job, *names: str) -> bool:
    layers = [job.layer(name) for name in names]
    keys = {
        (os.path.realpath(each.path), each.table)
        if each and each.is_package_table
        else each.source
        if each
        else job.text(name)
        for name, each in zip(names, layers)
    }
    return len(keys) == 1


def preferred_operation(context: Any, source: str, target: str) -> str:
    """What the project's transform context says of two CRSs."""
    systems = [QgsCoordinateReferenceSystem(crs) for crs in (source, target)]
    is_reversed = context.mustReverseCoordinateOperation(*systems)
    return "" if is_reversed else context.calculateCoordinateOperation(*systems)
