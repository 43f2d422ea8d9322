"""Geocoding any number of scatterers, in two passes over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table, rows_of
from ..geocoding.geocoder import Geocoder
from ..monitor import Monitor
from ..storage.projection import DEGREES, Projection, system
from ..storage.stack import Stack

REFERENCE_POINT, TERRAIN = TIES = ("Reference point", "Terrain")
NEEDED = ("row", "col", "height")
# Positions are fields too, since a CSV file keeps no geometry.
ADDED: dict[str, type] = dict.fromkeys(("longitude", "latitude", "abs_height"), float)


@dataclass(frozen=True)
class Placement:
    """The parameters of sartomo:geocode. `crs` is WKT or a code; empty for the UTM zone."""

    crs: str = ""
    tie: str = REFERENCE_POINT
    dem: str = ""
    geoid: float | str | None = None
    # The PROJ operation from WGS 84 to `crs`, if the user prefers one.
    operation: str = ""


class Geocoding:
    """Call `survey` and then `placed`, each on all the points.

    Their tables have the columns `NEEDED`, and `h_stdev` if it is known. A stack that cannot be
    geocoded is refused at once, before there are any points.
    """

    def __init__(self, stack: Stack, placement: Placement, monitor: Monitor) -> None:
        self._stack, self._monitor = stack, monitor
        self._geocoder = geocoder = Geocoder(stack, monitor)
        self.crs = placement.crs or geocoder.local_crs
        target = system(self.crs)
        if not (target.IsProjected() or target.IsGeographic()):
            raise SartomoError(
                f"CRS has no place on Earth. Leave it empty for {geocoder.local_crs}."
            )
        self._to_crs = Projection(DEGREES, self.crs, placement.operation)
        monitor.info(f"CRS: {self._to_crs.name}. Vertical datum: {geocoder.vertical_datum}.")
        if target.IsGeographic():
            monitor.info("The 3-D view needs the project to have a projected CRS.")
        # The item "geocoding" of the layer's record. It is whole after `survey`.
        self.record: dict[str, Any] = {
            "vertical_datum": geocoder.vertical_datum,
            "offset": geocoder.height_offset,
        }
        self._count = 0

    def survey(self, tables: Iterable[Table], label: str = "The layer") -> None:
        """Look at the points as a whole. `label` is how messages call them."""
        for table in tables:
            self._monitor.check()
            _check_pixels(self._stack, table["row"], table["col"], label)
            self._count += len(table["row"])

    def placed(
        self, tables: Iterable[Table]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, Table]]:
        """x, y, z and the table with `ADDED`, of those points that have a place."""
        done = kept = 0
        for table in tables:
            rows, cols = table["row"].astype(int), table["col"].astype(int)
            found = self._geocoder(rows, cols, table["height"])
            table = {**table, **dict(zip(ADDED, found))}
            has_place = np.isfinite(found).all(axis=0)
            if not has_place.all():
                table = rows_of(table, has_place)
            yield *self._to_crs(table["longitude"], table["latitude"]), table["abs_height"], table
            done, kept = done + len(rows), kept + len(table["row"])
            self._monitor.progress(done / max(self._count, done, 1))
        if kept < done:
            self._monitor.warn(
                f"{done - kept:,} of {done:,} scatterers are left out: they have no height, or "
                "lie in a large gap of the latitude, longitude or height raster."
            )
        self._monitor.info(f"Geocoded {kept:,} scatterers.")


def _check_pixels(stack: Stack, rows: np.ndarray, cols: np.ndarray, label: str) -> None:
    for index in np.flatnonzero(~stack.grid.window.contains(rows, cols))[:1]:
        raise SartomoError(
            f"{label} has a point at row {rows[index]:g}, column {cols[index]:g}, "
            f"outside the {stack.grid.rows} rows and {stack.grid.cols} columns of {stack.path}. "
            "Choose the stack that the points were found in."
        )
