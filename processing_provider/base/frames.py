"""QGIS's coordinate systems and points, as the texts and numbers that the steps take."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ...solvers.errors import SartomoError
from ...stack.calibration.place import Place
from .job import Job


def is_known(crs: Any) -> bool:
    """GeoPackage calls a missing CRS "Undefined"."""
    return crs.isValid() and "Undefined" not in crs.toWkt()[:40]


def is_on_earth(crs: Any) -> bool:
    return is_known(crs) and not crs.toWkt().startswith(("LOCAL_CS", "ENGCRS"))


def wkt_of(crs: Any) -> str:
    """Empty for a CRS that is not known."""
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) if is_known(crs) else ""


def crs_named(text: str) -> Any:
    """From WKT or a code."""
    crs = QgsCoordinateReferenceSystem
    return crs.fromWkt(text) if "[" in text else crs(text)


def name_of(crs: Any) -> str:
    """A code if it has one, else WKT. Empty for a CRS that has no place on Earth."""
    if not is_on_earth(crs):
        return ""
    return crs.authid() if crs.authid().startswith("EPSG:") else wkt_of(crs)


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
