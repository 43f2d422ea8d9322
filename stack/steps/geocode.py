"""Geocoding any number of scatterers, in two passes over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table, rows_of
from ...solvers.terrain.ground import MOST_POINTS
from ..geocoding.datum import Datum, with_heights
from ..geocoding.findings import report_buried, report_mirror
from ..geocoding.geocoder import Geocoder
from ..geocoding.terrain import Seen, Terrain, thinned
from ..monitor import Monitor
from ..storage.dem import Dem
from ..storage.projection import DEGREES, Projection, system
from ..storage.same_scene import check_origin, origin_of
from ..storage.stack import Stack

REFERENCE_POINT, TERRAIN = TIES = ("Reference point", "Terrain")
NEEDED = ("row", "col", "height")
# Positions are fields too, since a CSV file keeps no geometry.
ADDED: dict[str, type] = dict.fromkeys(
    ("longitude", "latitude", "abs_height", "abs_stdev", "height_agl"), float
)
SURVEYED = MOST_POINTS
NOTABLE_MISFIT = 5.0  # m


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
        dem = Dem(placement.dem) if placement.dem else None
        if dem and "height" not in stack.fields:
            stack, dem = with_heights(stack, dem, monitor), None
        self._stack, self._placement, self._monitor = stack, placement, monitor
        geocoder = Geocoder(stack, monitor)
        self.crs = placement.crs or geocoder.local_crs
        target = system(self.crs)
        if not (target.IsProjected() or target.IsGeographic()):
            raise SartomoError(
                f"CRS has no place on Earth. Leave it empty for {geocoder.local_crs}."
            )
        self._to_crs = Projection(DEGREES, self.crs, placement.operation)
        self._to_crs(*geocoder.nodes[:2])
        monitor.info(f"CRS: {self._to_crs.name}.")
        if target.IsGeographic():
            monitor.info("The 3-D view needs the project to have a projected CRS.")
        self._datum = Datum(geocoder, dem, placement.geoid, monitor)
        self._terrain = Terrain(stack, geocoder, self._datum)
        # The item "geocoding" of the layer's record. It is whole after `survey`.
        self.record: dict[str, Any] = {"offset": geocoder.height_offset}
        self._count, self._label, self._is_tied = 0, "The layer", False

    def survey(self, tables: Iterable[Table], label: str = "The layer", count: int = 0) -> None:
        """Find the ground, and judge the points by it. `label` is how messages call them.

        If their `count` is given, the tables may be an even sample of `SURVEYED` or more.
        """
        terrain, monitor = self._terrain, self._monitor
        self._label = label
        points = thinned(self._counted(tables))
        self._count = max(self._count, count)
        seen = terrain.see(points)
        has_place = np.isfinite(seen.place[0])
        if not has_place.all():
            points = rows_of(points, has_place)
            seen = terrain.see(points)
        dem = self._datum.terrain(seen.sight)
        terrain.fit(seen, dem, monitor)
        self._tie(seen)
        monitor.info(f"Vertical datum: {self._datum.name}.")
        self.record.update(
            vertical_datum=self._datum.name,
            tie=TERRAIN if self._is_tied else REFERENCE_POINT,
            dem=self._placement.dem or None,
            geoid=self._placement.geoid,
        )
        # A mirror image explains whatever else is wrong.
        if terrain.has_dem and self._stack.header.surface != "DEM" and not self._is_mirrored:
            report_mirror(seen, dem, monitor)
        if not self._is_mirrored:
            report_buried(points, seen, dem, terrain, self._is_tied, self._count, monitor)

    @property
    def _is_mirrored(self) -> bool:
        return any("mirror" in finding.text for finding in self._monitor.findings)

    def _counted(self, tables: Iterable[Table]) -> Iterator[Table]:
        for table in tables:
            self._monitor.check()
            _check_pixels(self._stack, table["row"], table["col"], self._label)
            self._count += len(table["row"])
            yield table

    def _tie(self, seen: Seen) -> None:
        terrain, monitor = self._terrain, self._monitor
        if terrain.misfit:
            low, high = np.percentile(terrain.misfit(*seen.pixel), [2, 98])
            text = f"The points' ground lies {low:+.1f} to {high:+.1f} m from the DEM."
            if self._placement.tie == TERRAIN:
                self._is_tied = True
                self._datum.follow_dem()
                monitor.info(f"{text} That is taken off the heights.")
            else:
                tell = monitor.warn if max(-low, high) > NOTABLE_MISFIT else monitor.info
                tell(f"{text} TIE={TERRAIN} would take that off the heights.")
        elif self._placement.tie == TERRAIN:
            cause = (
                "too few of them are ground on the DEM" if terrain.has_dem else "there is no DEM"
            )
            monitor.warn(f"The points stay tied to the reference point, since {cause}.")
        if not terrain.knows_smooth_error:
            monitor.warn(
                "'abs_stdev' lacks the error that grows with distance from the reference point. "
                "To have it, give a DEM, or calibrate again with the method Atmosphere."
            )

    def placed(
        self, tables: Iterable[Table]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, Table]]:
        """x, y, z and the table with `ADDED`, of those points that have a place."""
        terrain, done, kept = self._terrain, 0, 0
        for table in tables:
            _check_pixels(self._stack, table["row"], table["col"], self._label)
            seen = terrain.see(table)
            error = terrain.misfit(*seen.pixel) if terrain.misfit and self._is_tied else 0
            longitude, latitude, z = seen.sight.at(seen.z - error)
            z = self._datum.converted(longitude, latitude, z)
            stdev = terrain.whole_error(seen, self._is_tied)
            # Without a precision of its own, a point's whole error is unknown.
            stdev[~np.isfinite(table.get("h_stdev", np.nan) + z)] = np.nan
            added = longitude, latitude, z, stdev, terrain.above_ground(seen)
            table = {**table, **dict(zip(ADDED, added))}
            has_place = np.isfinite(longitude + z)
            if not has_place.all():
                table = rows_of(table, has_place)
            yield *self._to_crs(table["longitude"], table["latitude"]), table["abs_height"], table
            done, kept = done + len(z), kept + len(table["row"])
            self._monitor.progress(done / max(self._count, done, 1))
        if kept < done:
            self._monitor.warn(
                f"{done - kept:,} of {done:,} scatterers are left out: they have no height, or "
                "lie in a large gap of the latitude, longitude or height raster."
            )
        self._monitor.info(f"Geocoded {kept:,} scatterers.")


def as_inverted(stack: Stack, record: Mapping[str, Any], label: str, monitor: Monitor) -> Stack:
    """The stack's geometry with the calibration that a layer's heights were found under."""
    check_origin(record, label, stack, monitor, strict=True)
    origin = origin_of(record) if record.get("stack_id") != stack.id else None
    if origin is None:
        return stack
    monitor.info(f"Heights count from the reference point of {origin.path}, where they were found.")
    surface = stack.header.surface if origin.header.surface == "Unknown" else origin.header.surface
    header = replace(stack.header, calibration=origin.header.calibration, surface=surface)
    return replace(stack, header=header)


def _check_pixels(stack: Stack, rows: np.ndarray, cols: np.ndarray, label: str) -> None:
    for index in np.flatnonzero(~stack.grid.window.contains(rows, cols))[:1]:
        raise SartomoError(
            f"{label} has a point at row {rows[index]:g}, column {cols[index]:g}, "
            f"outside the {stack.grid.rows} rows and {stack.grid.cols} columns of {stack.path}. "
            "Choose the stack that the points were found in."
        )
