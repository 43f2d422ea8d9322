"""Parameters that the tools on the map share: a CRS, and a cloud of points."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsWkbTypes

from ....solvers.errors import SartomoError
from ....stack.clouds.reading import STDEV, MapCloud, read_cloud
from ...base.algorithm import POINTS, Algorithm
from ...base.frames import is_known, is_on_earth
from ...base.job import Job
from ...base.scatterer_layers import refuse_candidates


def wkt_of(crs: Any) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


def chosen_crs(job: Job, default: str) -> str:
    """The parameter CRS as WKT; empty if it is not set, which means `default`."""
    if not job.is_set("CRS") or job.parameters["CRS"] == QgsCoordinateReferenceSystem():
        return ""
    crs = job.value("Crs", "CRS")
    if not is_on_earth(crs):
        raise SartomoError(
            f"CRS is unknown, or has no place on Earth. Leave it empty for {default}."
        )
    return wkt_of(crs)


def add_cloud(algorithm: Algorithm) -> None:
    algorithm.add_source(
        "INPUT",
        "Points in 3-D",
        "Geocoded scatterers, several results merged, or any points whose Z is in metres. They "
        "must include those on the ground.",
        POINTS,
    )


def cloud_of(job: Job) -> MapCloud:
    source, record, label = job.source("INPUT"), job.record("INPUT"), job.label("INPUT")
    crs = source.sourceCrs()
    refuse_candidates(job, "INPUT")
    # The scatterers of a map-projected stack have a CRS, but still lean toward the sensor.
    is_leaning = "stack" in record and "geocoding" not in record
    if is_leaning or (is_known(crs) and not is_on_earth(crs)):
        raise SartomoError(
            f"The points of {label} are in radar geometry, where buildings lean. "
            "Run 'Geocode scatterers' on them first."
        )
    if not is_known(crs):
        raise SartomoError(
            f"{label} has no CRS. Assign one, or if its points are in radar geometry, run "
            "'Geocode scatterers' first."
        )
    if not QgsWkbTypes.hasZ(source.wkbType()):
        raise SartomoError(
            f"{label} has no Z. Choose geocoded scatterers, or run 'Set Z value' on it first."
        )
    chunks = job.chunks("INPUT", [STDEV] * (source.fields().lookupField(STDEV) >= 0), True)
    return read_cloud(chunks, wkt_of(crs), label, source.featureCount(), job.monitor)
