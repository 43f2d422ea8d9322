"""Reading estimates and true points, from layers and tables of any size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFeatureRequest, QgsWkbTypes

from ...solvers.errors import SartomoError
from ...solvers.validation.truth_matching import look_keys
from ...stack.storage.grid import Grid
from ...stack.tables.reader import SUFFIXES
from ..base.frames import LONGITUDE_LATITUDE
from ..base.job import CHUNK, Job, crs_of

# Stands for the geometry's Z where a field name is expected.
Z = "$z"
# The field in which Geocode keeps the absolute height.
ABSOLUTE_HEIGHT = "abs_height"
COORDINATE_COLUMNS = {
    ("longitude", "latitude"): LONGITUDE_LATITUDE,
    ("lon", "lat"): LONGITUDE_LATITUDE,
    ("x", "y"): "",
}
# These need no more digits, and millions of points then take less memory.
SMALL_COLUMNS = ("row", "col", "scatterers", "h_stdev")


@dataclass(frozen=True)
class Points:
    """Columns of equal length: `height`, and what there is of `x`, `y`, `row`, `col` and more."""

    label: str
    crs: Any
    columns: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self["height"])

    @property
    def looks(self) -> np.ndarray:
        return look_keys(self["row"], self["col"])

    def in_radar_geometry(self) -> Points:
        """The points at the centres of their looks."""
        grid = Grid(0, 0)
        x, y = grid.centres(self["row"].astype(float), self["col"].astype(float))
        return Points(self.label, crs_of(grid), {**self.columns, "x": x, "y": y})


class PointSource:
    """A layer or table parameter, before its values are read."""

    def __init__(self, job: Job, name: str) -> None:
        self._job, self._name = job, name
        self.label = job.label(name)
        layer = job.layer(name)
        # QGIS takes some tables of numbers for rasters.
        source = job.source(name) if layer and layer.provider != "gdal" else None
        kind = QgsWkbTypes.Type.NoGeometry if source is None else source.wkbType()
        self._is_spatial = QgsWkbTypes.geometryType(kind) == QgsWkbTypes.GeometryType.PointGeometry
        self._has_z = self._is_spatial and QgsWkbTypes.hasZ(kind)
        is_table_file = source is None or (layer and layer.path.lower().endswith(SUFFIXES))
        self._table = job.table(name) if is_table_file and not self._is_spatial else None
        self._fields = list(self._table.header if self._table else source.fields().names())  # type: ignore[union-attr]
        self._axes = next((axes for axes in COORDINATE_COLUMNS if self.has(*axes)), None)
        self.has_positions = self._is_spatial or self._axes is not None
        self.has_looks = self.has("row", "col")
        if source is not None and self._is_spatial:
            self.crs = source.sourceCrs()
        else:
            code = COORDINATE_COLUMNS[self._axes] if self._axes else ""
            self.crs = QgsCoordinateReferenceSystem(code)
        if not self.has_positions and not self.has_looks:
            raise SartomoError(
                f"{self.label} has neither points nor the columns 'row' and 'col'. "
                f"Add them, or choose another layer for {name}."
            )

    def has(self, *columns: str) -> bool:
        if self._table:
            return all(map(self._table.has, columns))
        return {column.lower() for column in columns} <= {name.lower() for name in self._fields}

    def height_field(self, parameter: str, defaults: tuple[str, ...]) -> str:
        """The field that a parameter names, or else the first of `defaults` that we have."""
        chosen = self._job.text(parameter) if self._job.is_set(parameter) else ""
        for field in (chosen,) if chosen else defaults:
            if self._z_holds_heights() if field == Z else self.has(field):
                return field
        if not chosen and self._has_z:
            return Z
        lack = f"no field '{chosen}'" if chosen else "neither Z values nor a field 'height'"
        raise SartomoError(
            f"{self.label} has {lack}. Set {parameter} to the field with the heights, "
            f"one of: {', '.join(self._fields[:20])}."
        )

    def _z_holds_heights(self) -> bool:
        """Many programs write a Z of 0 where they have none."""
        if not self._has_z:
            return False
        features = self._job.source(self._name).getFeatures(QgsFeatureRequest().setLimit(1000))
        return any(abs(feature.geometry().vertexAt(0).z()) > 0 for feature in features)

    def read(self, height: str, positions: bool, extras: tuple[str, ...] = ()) -> Points:
        """The points that have a height (a field or `Z`) and a place."""
        used = "Z" if height == Z else f"the field '{height}'"
        self._job.monitor.info(f"The heights of {self.label} are taken from {used}.")
        fields = {name: name for name in extras if self.has(name)}
        if self.has_looks:
            fields.update(row="row", col="col")
        if height != Z:
            fields["height"] = height
        if positions and self._axes and not self._is_spatial:
            fields.update(zip("xy", self._axes))
        if self._table:
            columns = {
                name: _narrowed(name, self._table.numbers(field)) for name, field in fields.items()
            }
        else:
            axes = {"x": 0, "y": 1} if positions and self._is_spatial else {}
            parts = list(self._chunks(fields, {**axes, "height": 2} if height == Z else axes))
            columns = {
                name: np.concatenate([part.pop(name) for part in parts])
                for name in list(parts[0] if parts else ())
            }
        return Points(self.label, self.crs, self._usable(columns))

    def _usable(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        needed = [columns[name] for name in ("height", "x", "y", "row", "col") if name in columns]
        usable = np.all([np.isfinite(column) for column in needed], axis=0)
        if not needed or not usable.any():
            raise SartomoError(
                f"{self.label} has no point with both a height and a position. "
                f"Choose another layer or height field for {self._name}."
            )
        if usable.all():
            return columns
        self._job.monitor.warn(
            f"{np.count_nonzero(~usable):,} points of {self.label} lack a height or a position, "
            "and are left out."
        )
        return {name: values[usable] for name, values in columns.items()}

    def _chunks(
        self, fields: Mapping[str, str], axes: Mapping[str, int]
    ) -> Iterator[dict[str, np.ndarray]]:
        job = self._job
        source = job.source(self._name)
        positions = {name: source.fields().lookupField(field) for name, field in fields.items()}
        request = QgsFeatureRequest().setSubsetOfAttributes(list(positions.values()))
        if not axes:
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        features, total, done = source.getFeatures(request), max(source.featureCount(), 1), 0
        is_multi = QgsWkbTypes.isMultiType(source.wkbType())
        while chunk := list(islice(features, CHUNK)):
            done += len(chunk)
            job.monitor.progress(min(done / total, 1))
            rows = [feature.attributes() for feature in chunk]
            columns = {
                name: job.floats(self._name, fields[name], [row[position] for row in rows])
                for name, position in positions.items()
            }
            if axes:
                coordinates = self._coordinates([f.geometry() for f in chunk], is_multi)
                columns.update({name: coordinates[:, axis].copy() for name, axis in axes.items()})
            yield {name: _narrowed(name, values) for name, values in columns.items()}

    def _coordinates(self, geometries: list[Any], is_multi: bool) -> np.ndarray:
        """(points, 3); NaN where there is no geometry."""
        if is_multi and any(g.constGet() and g.constGet().nCoordinates() > 1 for g in geometries):
            raise SartomoError(
                f"{self.label} has features with several points. "
                "Run 'Multipart to singleparts' on it first."
            )
        points = (geometry.vertexAt(0) for geometry in geometries)
        return np.array([(point.x(), point.y(), point.z()) for point in points])


def _narrowed(name: str, values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32) if name in SMALL_COLUMNS else values
