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


def chosen_crs(job: Job, default: str) -> str:
    """The parameter CRS as WKT. Empty if it is not set, for which `default` is the word."""
    # An empty field of a dialog passes an invalid CRS.
    if not job.is_set("CRS") or job.parameters["CRS"] == QgsCoordinateReferenceSystem():
        return ""
    crs = job.value("Crs", "CRS")
    if not is_on_earth(crs):
        raise SartomoError(
            f"CRS is unknown, or has no place on Earth. Leave it empty for {default}."
        )
    return wkt_of(crs)


def place_of(job: Job, name: str) -> Place | None:
    """An optional point parameter."""
    if not job.is_set(name):
        return None
    point, crs = job.value("Point", name), job.value("PointCrs", name)
    return Place(point.x(), point.y(), wkt_of(crs) if is_on_earth(crs) else "")
