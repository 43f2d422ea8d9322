"""The geometryRadar.h5 or geometryGeo.h5 that belongs to a stack of MiaplPy or MintPy."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.fields import Field, NodeField, sample
from ...storage.grid import Grid
from ...storage.projection import DEGREES, system
from ..description import View, Viewer
from ..reading.files import Files, as_heights, as_positions, listing
from ..reading.hdf5 import Hdf5File
from ..reading.headers import Entries
from ..viewing.angles import Angles, ranges_from_incidence
from ..viewing.polynomials import fit_nodes

CORNER = ("SUBSET_XMIN", "SUBSET_YMIN")
ATTRIBUTES = (
    *("WAVELENGTH", "STARTING_RANGE", "RANGE_PIXEL_SIZE", "HEIGHT", "HEADING"),
    *("PROCESSOR", "PLATFORM", "BEAM_MODE"),
    *("X_FIRST", "X_STEP", "Y_FIRST", "Y_STEP", "EPSG", "UTM_ZONE"),
    *CORNER,
)


def grid_of(attributes: Entries, rows: int, cols: int) -> Grid:
    """A geocoded file gives its upper left corner."""
    if "X_FIRST" not in attributes:
        return Grid(rows, cols)
    x, across, y, down = map(attributes.number, ("X_FIRST", "X_STEP", "Y_FIRST", "Y_STEP"))
    crs = DEGREES
    if attributes.text("EPSG").isdecimal():
        crs = f"EPSG:{attributes.text('EPSG')}"
    elif zone := re.fullmatch(r"(\d+)([NS])", attributes.text("UTM_ZONE").upper()):
        crs = f"EPSG:{int(zone[1]) + (32600 if zone[2] == 'N' else 32700)}"
    elif abs(y) > 90:
        raise attributes.error("EPSG", "a code")
    return Grid(rows, cols, (x, across, 0.0, y, 0.0, down), system(crs).ExportToWkt())


class Geometry:
    def __init__(self, stack: Path, attributes: Entries, grid: Grid, files: Files) -> None:
        self._attributes, self._grid = attributes, grid
        file = _file_for(stack, attributes, grid, files)

        def optional(name: str) -> Field | None:
            return file.raster(name, grid) if name in file else None

        azimuth = optional("azimuthAngle")
        if not azimuth and grid.has_crs and "HEADING" in attributes:
            azimuth = NodeField.constant(90 - attributes.number("HEADING"))
        self._angles = Angles(file.raster("incidenceAngle", grid), azimuth)
        dem, self._ranges = optional("height"), optional("slantRangeDistance")
        if self._ranges and grid.has_crs and "HEIGHT" in attributes:
            # For ARIA's products, MintPy fills this with the swath's nearest range.
            ranges = sample(self._ranges, *fit_nodes(grid.window))
            if len(np.unique(ranges[np.isfinite(ranges)])) == 1:
                files.monitor.info(
                    "The slant range is constant, so it is taken from the incidence."
                )
                self._ranges = None
        self.dem, self.positions = as_heights(dem) if dem else None, None
        latitude, longitude = optional("latitude"), optional("longitude")
        if latitude and longitude and not grid.has_crs:
            self.positions = as_positions(latitude, longitude)
            # ANTENNA_SIDE cannot tell: MiaplPy writes "right" for every stripmap stack.
            if attributes.text("PROCESSOR").lower().startswith("isce"):
                self._angles.check_looks_right(stack, grid, self.positions)

    def viewer(self, baselines: np.ndarray) -> Viewer:
        number = self._attributes.number

        def view(rows: np.ndarray, cols: np.ndarray, _: np.ndarray) -> View:
            incidence, azimuth = self._angles.at(rows, cols)
            if self._ranges:
                ranges = sample(self._ranges, rows, cols)[0]
            elif self._grid.has_crs:
                ranges = ranges_from_incidence(incidence, 0, number("HEIGHT", 1, 5e7))
            else:
                # A subset's starting range is its own.
                spacing = number("RANGE_PIXEL_SIZE", 1e-3, 1e4)
                ranges = number("STARTING_RANGE", 1, 5e7) + cols * spacing
            return View(np.outer(baselines, np.ones(len(rows))), ranges, incidence, azimuth)

        return view


def _file_for(stack: Path, attributes: Entries, grid: Grid, files: Files) -> Hdf5File:
    """The file that is named like the stack, or else another of the same crop."""
    kind = "geometryGeo" if grid.has_crs else "geometryRadar"
    twin = stack.with_name(re.sub("(slc|ifgram)Stack", kind, stack.name))
    for path in sorted(listing(stack.parent, f"*{kind}*.h5"), key=lambda path: path != twin):
        file = Hdf5File(path, "geometry file", files)
        own = file.attributes(CORNER)
        shared = [name for name in CORNER if name in own and name in attributes]
        is_moved = any(own.number(name) != attributes.number(name) for name in shared)
        if file.shape("incidenceAngle", 2) == [grid.rows, grid.cols] and not is_moved:
            files.monitor.info(f"Geometry: {path.name}.")
            return file
    problem = "is of another size or crop" if twin.is_file() else "is missing"
    raise SartomoError(
        f"{twin}, the geometry of {stack.name}, {problem}. Keep the two in one folder, and crop "
        "both alike."
    )
