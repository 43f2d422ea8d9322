"""For a table that comes with no settings: the geometry rasters beside it, and its surface."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.fields import Field
from ...storage.grid import RADAR_TRANSFORM, Grid
from ...tables.table import Table
from ..description import DEM, ELLIPSOID, Flattening
from ..reading.catalogue import Band, Catalogue, is_same_place, patches
from ..reading.files import listing

# A file's name without its endings, most telling first.
NAMES = {
    "latitude": ("lat", "latitude", "orthorectifiedlat", ".*[_.-]lat(itude)?"),
    "longitude": ("lon", "long", "longitude", "orthorectifiedlon", ".*[_.-]lon(gitude)?"),
    "height": ("hgt", "dem", "height", "elevation", "srtm", ".*[_.-](hgt|dem)"),
    "incidence": ("inc", "incidence", "incidence_?angle"),
}
ENDINGS = r"(\.(tiff?|vrt|img|rdr|full|geo))+"
# Pixels apart: far enough for the terrain to differ, and near enough to share their atmosphere.
LAGS = (8, 32)
# Standard errors. Pairs of pixels are not independent, so it is set high.
EVIDENCE = 6.0


def geometry_beside(
    table: Table, grid: Grid, catalogue: Catalogue, monitor: Monitor
) -> dict[str, str]:
    """The rasters with the obvious names in the table's folder that lie on the images' grid."""
    present = listing(table.folder, "*") if table.folder else []
    found = {}
    for role, names in NAMES.items():
        named = [
            path
            for name in names
            for path in present
            if re.fullmatch(name + ENDINGS, path.name.lower()) and path.is_file()
        ]
        fitting = (path for path in named if _fits(path, role, grid, catalogue, monitor))
        if not (role == "incidence" and table.has(role)) and (path := next(fitting, None)):
            found[role] = str(path)
    if ("latitude" in found) != ("longitude" in found):
        lone = found.pop("latitude", "") or found.pop("longitude")
        monitor.warn(f"{lone} is not used: it takes both a latitude and a longitude raster.")
    if found:
        taken = ", ".join(f"{Path(path).name} as the {role}" for role, path in found.items())
        monitor.info(f"Taken from beside the table: {taken}. To choose others, use Build stack.")
    return found


def _fits(path: Path, role: str, grid: Grid, catalogue: Catalogue, monitor: Monitor) -> bool:
    try:
        catalogue.require_real([Band(str(path), 1)], f"the {role}")
    except SartomoError as error:
        monitor.warn(f"{path.name} is not used as the {role}. {error}")
        return False
    own = catalogue[str(path)].grid
    if own.window == grid.window and (own.transform == RADAR_TRANSFORM or is_same_place(own, grid)):
        return True
    monitor.warn(f"{path.name} is not used as the {role}: it is not on the images' grid.")
    return False


def flattening_of(read: Field, dem: Field, kz: np.ndarray, grid: Grid) -> Flattening:
    """Whether the terrain is still in the phases, to which a height h adds kz·h (a kz per band).

    If it is, nearby pixels agree better over the bands once the DEM's phase is taken out.
    """
    gains = []
    for window in patches(grid):
        values, heights = np.nan_to_num(read(window)), np.nan_to_num(dem(window))
        values = values / np.where(values == 0, 1, np.abs(values))
        levelled = values * np.exp(-1j * kz[:, None, None] * heights)
        gains.append(_agreement(levelled) - _agreement(values))
    gain = np.concatenate(gains)
    evidence = gain.sum() / (np.sqrt(np.sum(gain**2)) or 1)
    if evidence > EVIDENCE:
        return Flattening(ELLIPSOID, "its phases still follow the height raster")
    if evidence < -EVIDENCE:
        return Flattening(DEM, "its phases do not follow the height raster")
    return Flattening(DEM, "assumed, as the phases do not tell; if not, use Build stack's SURFACE")


def _agreement(values: np.ndarray) -> np.ndarray:
    """The squared coherence over the bands of each two pixels that are one of LAGS apart."""
    views = (values, values.swapaxes(1, 2))
    products = (each[:, lag:] * each[:, :-lag].conj() for each in views for lag in LAGS)
    return np.concatenate([np.abs(product.mean(axis=0)).ravel() ** 2 for product in products])
