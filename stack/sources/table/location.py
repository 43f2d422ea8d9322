"""Where a table's images lie on Earth: from rasters, or from ground control points."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.earth import is_position, to_degrees, wrapped
from ...storage.fields import Field, NodeField, RasterField, node_positions, on_nodes
from ...storage.grid import Grid
from ...storage.rasters import open_raster
from ..reading.catalogue import Band, Catalogue
from ..reading.files import as_positions
from .radar import check_incidence

NODES = 17


def raster_fields(
    paths: Mapping[str, str], grid: Grid, catalogue: Catalogue, monitor: Monitor
) -> dict[str, Field]:
    """The fields positions, height and incidence, from the first band of each raster."""
    if ("latitude" in paths) != ("longitude" in paths):
        raise SartomoError("Give both LATITUDE and LONGITUDE, or neither.")
    if "latitude" in paths and paths["latitude"] == paths["longitude"]:
        raise SartomoError(f"{paths['latitude']} is both LATITUDE and LONGITUDE. Give two rasters.")
    if (
        "latitude" in paths
        and _is_named(paths["latitude"], "lon")
        and _is_named(paths["longitude"], "lat")
    ):
        raise SartomoError(
            f"LATITUDE is {paths['latitude']} and LONGITUDE is {paths['longitude']}. By their "
            "names they are swapped: exchange or rename them."
        )
    fields: dict[str, Field] = {}
    for name, path in paths.items():
        catalogue.require_real([Band(path, 1)], f"the {name}")
        fields[name] = RasterField(path, (1,))
        if (count := len(catalogue[path].descriptions)) > 1:
            monitor.warn(
                f"{path} has {count} bands, and the first is taken as the {name}. For another, "
                "extract it with 'Rearrange bands'."
            )
    nodes = {name: on_nodes(field, grid, NODES, NODES).values for name, field in fields.items()}
    if "latitude" in nodes and not is_position(nodes["longitude"], nodes["latitude"]).any():
        raise SartomoError(
            f"{paths['latitude']} and {paths['longitude']} do not hold latitudes and longitudes. "
            "Give them in degrees, and check that they are not swapped."
        )
    if "incidence" in nodes:
        angles = nodes["incidence"][nodes["incidence"] > 0]
        check_incidence(float(np.median(angles)) if len(angles) else 0, paths["incidence"])
    if "latitude" in fields:
        fields["positions"] = as_positions(fields.pop("latitude"), fields.pop("longitude"))
    return fields


def _is_named(path: str, word: str) -> bool:
    """Whether the file's name has "lat" or "lon" as a word, and not the other."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", PureWindowsPath(path).name).lower()
    return set(re.findall("(?<![a-z])(lat|lon)(?:g|g?itude)?(?![a-z])", name)) == {word}


def control_point_fields(path: str, grid: Grid, monitor: Monitor) -> dict[str, Field]:
    """Positions and height from a polynomial through a raster's control points.

    One linear fit serves all three, so each position stays true to the height beside it.
    """
    dataset = open_raster(path)
    points = [(p.GCPLine, p.GCPPixel, p.GCPX, p.GCPY, p.GCPZ) for p in dataset.GetGCPs()]
    if len(points) < 3 or not dataset.GetGCPProjection():
        return {}
    lines, pixels, x, y, height = np.array(points).T
    longitude, latitude = to_degrees(x, y, dataset.GetGCPProjection())
    if not (is_position(longitude, latitude).all() and np.isfinite(points).all()):
        return {}
    known = np.column_stack([latitude, longitude[0] + wrapped(longitude - longitude[0]), height])

    def terms(down: np.ndarray, across: np.ndarray, degree: int) -> np.ndarray:
        u, v = down / grid.rows - 0.5, across / grid.cols - 0.5
        return np.stack([u**i * v**j for i in range(degree + 1) for j in range(degree + 1 - i)], -1)

    for degree in (3, 2, 1):
        design = terms(lines, pixels, degree)
        weights, _, rank, _ = np.linalg.lstsq(design, known, rcond=1e-9)
        if rank == design.shape[1] and (degree == 1 or len(known) >= 1.5 * rank):
            rows, cols = node_positions(grid.rows, NODES), node_positions(grid.cols, NODES)
            down, across = np.meshgrid(rows + 0.5, cols + 0.5, indexing="ij")
            values = np.moveaxis(terms(down, across, degree) @ weights, -1, 0)
            monitor.info(
                f"The stack stays in radar geometry. Geocoding will use the {len(known)} ground "
                f"control points of {path}, which is less exact than LATITUDE and LONGITUDE."
            )
            parts = {"positions": values[:2], "height": values[2:]}
            return {name: NodeField(rows, cols, layers) for name, layers in parts.items()}
    return {}
