"""Reading estimates and true points, from layers and tables of any size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, Callable

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table, joined, rows_of
from ..monitor import Monitor
from ..points.chunks import X, Y, Z
from ..storage.grid import RADAR_CRS, Grid
from ..storage.projection import DEGREES
from ..storage.rasters import BLOCK

# The field in which Geocode keeps the absolute height.
ABSOLUTE_HEIGHT = "abs_height"
COORDINATE_COLUMNS = {("longitude", "latitude"): DEGREES, ("lon", "lat"): DEGREES, ("x", "y"): ""}
# These need no more digits, and millions of points then take less room.
SMALL_COLUMNS = ("row", "col", "scatterers", "stdev")
MOST_STRIPS = 1024


class Points(dict):
    """Columns of equal length: `height`, and what there is of `x`, `y`, `row`, `col` and more."""

    def __init__(self, label: str, crs: str, columns: Table) -> None:
        super().__init__(columns)
        self.label, self.crs = label, crs

    def in_radar_geometry(self) -> Points:
        """The points at the centres of their looks."""
        x, y = Grid(0, 0).centres(self["row"].astype(float), self["col"].astype(float))
        return Points(self.label, RADAR_CRS, {**self, "x": x, "y": y})


@dataclass(frozen=True)
class PointSource:
    """A layer or table, before its values are read. `name` and `height_name` are parameters."""

    name: str
    height_name: str
    label: str
    fields: Sequence[str]
    has: Callable[[str], bool]
    # Gives these fields as numbers, and X, Y and Z if asked.
    chunks: Callable[[Sequence[str], bool], Iterable[Table]]
    count: int
    # 0 for a table, 2 or 3 for points.
    dimensions: int = 0
    # Of the points, as WKT; empty if it is not known.
    own_crs: str = ""
    record: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (self.dimensions or self._axes or self.has_looks):
            raise SartomoError(
                f"{self.label} has neither points nor the columns 'row' and 'col'. "
                f"Add them, or choose another layer for {self.name}."
            )

    @property
    def has_looks(self) -> bool:
        return self.has("row") and self.has("col")

    @property
    def _axes(self) -> Any:
        return next((axes for axes in COORDINATE_COLUMNS if all(map(self.has, axes))), ())

    @property
    def crs(self) -> str:
        """Of `x` and `y`. Without those, points stand at the centres of their looks."""
        return self.own_crs if self.dimensions else COORDINATE_COLUMNS.get(self._axes, RADAR_CRS)

    def height_field(self, chosen: str, defaults: tuple[str, ...]) -> str:
        """The field that the user has chosen, or else the first of `defaults` that we have."""
        for name in (chosen,) if chosen else defaults:
            if self._z_holds_heights() if name == Z else self.has(name):
                return name
        if not chosen and self.dimensions == 3:
            return Z
        lack = f"no field '{chosen}'" if chosen else "neither Z values nor a field 'height'"
        raise SartomoError(
            f"{self.label} has {lack}. Set {self.height_name} to the field with the heights, "
            f"one of: {', '.join(self.fields[:20])}."
        )

    def stdev_field(self, height: str) -> str:
        return "abs_stdev" if height == ABSOLUTE_HEIGHT and self.has("abs_stdev") else "h_stdev"

    def _z_holds_heights(self) -> bool:
        """Many programs write a Z of 0 where they have none."""
        first = next(iter(self.chunks([], True)), None) if self.dimensions == 3 else None
        return first is not None and bool((np.abs(first[Z]) > 0).any())

    def read(self, height: str, positions: bool, monitor: Monitor) -> Iterator[Table]:
        """The columns of `Points`, of those that have a height (a field or `Z`) and a place."""
        used = "Z" if height == Z else f"the field '{height}'"
        monitor.info(f"The heights of {self.label} are taken from {used}.")
        needed = {"height": height, **({"row": "row", "col": "col"} if self.has_looks else {})}
        if positions:
            needed.update(zip("xy", (X, Y) if self.dimensions else self._axes))
        extras = {"scatterers": "scatterers", "stdev": self.stdev_field(height)}
        names = {**needed, **{name: key for name, key in extras.items() if self.has(key)}}
        fields = [name for name in names.values() if name not in (X, Y, Z)]
        done = kept = 0
        for chunk in self.chunks(fields, len(fields) < len(names)):
            table = {
                name: chunk[key].astype("f4" if name in SMALL_COLUMNS else "f8", copy=False)
                for name, key in names.items()
            }
            usable = np.all([np.isfinite(table[name]) for name in needed], axis=0)
            done, kept = done + len(usable), kept + np.count_nonzero(usable)
            monitor.progress(done / max(self.count, done, 1))
            table = table if usable.all() else rows_of(table, usable)
            is_placed = not positions or "x" in table
            yield table if is_placed else Points("", "", table).in_radar_geometry()
        if not kept:
            raise SartomoError(
                f"{self.label} has no point with both a height and a position. "
                f"Choose another layer or height field for {self.name}."
            )
        if kept < done:
            monitor.warn(
                f"{done - kept:,} points of {self.label} lack a height or a position, and are "
                "left out."
            )

    def points(self, height: str, monitor: Monitor) -> Points:
        return Points(self.label, self.crs, joined(list(self.read(height, True, monitor))))


class Strips:
    """Points with `row`, sorted into strips of the scene in a file, so that memory holds one."""

    def __init__(self, tables: Iterable[Table], file: IO[bytes]) -> None:
        self._file = file
        self.pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for table in tables:
            self._dtype = np.dtype([(name, values.dtype) for name, values in table.items()])
            rows = np.rec.fromarrays(list(table.values()), self._dtype)
            strips = np.floor(table["row"] + 0.5) // BLOCK % MOST_STRIPS
            for strip in np.unique(strips):
                self.pieces[int(strip)].append(
                    (file.tell(), file.write(rows[strips == strip].tobytes()))
                )

    def __getitem__(self, strip: int) -> Table:
        data = []
        for start, size in self.pieces.get(strip, ()):
            self._file.seek(start)
            data.append(self._file.read(size))
        rows = np.frombuffer(b"".join(data), self._dtype)
        return {name: rows[name].copy() for name in self._dtype.names or ()}
