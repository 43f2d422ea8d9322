"""The points in 3-D that buildings, surfaces and LAS files are made from."""

from __future__ import annotations

from qgis.core import QgsWkbTypes

from ....solvers.errors import SartomoError
from ....stack.clouds.reading import STDEV, MapCloud, read_cloud
from ...base.algorithm import POINTS, Algorithm
from ...base.frames import is_known, is_on_earth, name_of
from ...base.job import Job
from ...base.scatterer_layers import refuse_candidates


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
    return read_cloud(chunks, name_of(crs), label, source.featureCount(), job.monitor)
