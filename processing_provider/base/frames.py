"""Bringing estimates and truth into one coordinate system."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsLineString,
    QgsUnitTypes,
)

from ...solvers.errors import SartomoError
from ...stack.calibration.place import Place
from .job import CHUNK, Job

LONGITUDE_LATITUDE = "EPSG:4326"
# A line string's WKB starts with its byte order, type and number of vertices.
WKB_HEADER = 9


def is_known(crs: Any) -> bool:
    """GeoPackage calls a missing CRS "Undefined"."""
    return crs.isValid() and "Undefined" not in crs.toWkt()[:40]


def is_on_earth(crs: Any) -> bool:
    return is_known(crs) and not crs.toWkt().startswith(("LOCAL_CS", "ENGCRS"))


def crs_named(text: str) -> Any:
    """From WKT or a code."""
    is_wkt = "[" in text
    return (
        QgsCoordinateReferenceSystem.fromWkt(text) if is_wkt else QgsCoordinateReferenceSystem(text)
    )


def name_of(crs: Any) -> str:
    """A text for the steps, which know no QGIS. Empty for a CRS that has no place on Earth."""
    if not is_on_earth(crs):
        return ""
    if crs.authid().startswith("EPSG:"):
        return crs.authid()
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


def crs_text(job: Job, name: str) -> str:
    """An optional CRS parameter. An empty dialog field passes an invalid CRS."""
    if not job.is_set(name) or job.parameters[name] == QgsCoordinateReferenceSystem():
        return ""
    if text := name_of(job.value("Crs", name)):
        return text
    raise SartomoError(f"{name} is unknown, or has no place on Earth. Give one such as EPSG:32632.")


def place_of(job: Job, name: str) -> Place | None:
    """An optional point parameter."""
    if not job.is_set(name):
        return None
    point = job.value("Point", name)
    return Place(point.x(), point.y(), name_of(job.value("PointCrs", name)))


def is_radar(crs: Any) -> bool:
    return is_known(crs) and not is_on_earth(crs)


def metric_crs(job: Job, label: str, x: np.ndarray, y: np.ndarray, crs: Any) -> Any:
    """A CRS in which distances near these points are metres; radar geometry stays in pixels."""
    in_metres = crs.mapUnits() == QgsUnitTypes.DistanceUnit.DistanceMeters
    if not is_on_earth(crs) or (in_metres and crs.projectionAcronym() not in ("merc", "eqc")):
        return crs
    degrees = QgsCoordinateReferenceSystem(LONGITUDE_LATITUDE)
    middle = slice(len(x) // 2, len(x) // 2 + 1)
    (longitude,), (latitude,) = transformed(job, label, x[middle], y[middle], crs, degrees)
    return QgsCoordinateReferenceSystem.fromProj(
        f"+proj=aeqd +lat_0={latitude:.6f} +lon_0={longitude:.6f} +datum=WGS84 +units=m"
    )


def transformed(
    job: Job, label: str, x: np.ndarray, y: np.ndarray, source: Any, target: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The points of `label` in another CRS. Coordinates without a CRS are taken as they are."""
    if not (is_known(source) and is_known(target)) or source == target:
        return x, y
    if is_radar(source) and is_radar(target):
        return x, y
    if is_radar(source) or is_radar(target):
        raise SartomoError(
            f"Cannot place {label}: one layer is in radar geometry and the other on the map, so "
            "they do not overlap. Geocode the scatterers first, or give the truth 'row' and 'col'."
        )
    transform = QgsCoordinateTransform(source, target, job.context.transformContext())
    moved = np.empty((len(x), 2))
    for start in range(0, len(x), CHUNK):
        job.monitor.check()
        part = slice(start, start + CHUNK)
        line = QgsLineString(x[part].tolist(), y[part].tolist())
        try:
            line.transform(transform)
            moved[part] = np.frombuffer(bytes(line.asWkb())[WKB_HEADER:]).reshape(-1, 2)
        except QgsCsException:
            moved[part] = np.nan
        if not transform.isValid() or not np.isfinite(moved[part]).all():
            raise SartomoError(
                f"Cannot transform {label} from {source.userFriendlyIdentifier()} to "
                f"{target.userFriendlyIdentifier()}. Check that each layer's CRS is right, and "
                "that the layers overlap."
            )
    return moved[:, 0], moved[:, 1]
