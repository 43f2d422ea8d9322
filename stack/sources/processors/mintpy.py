"""MiaplPy's slcStack.h5, with geometryRadar.h5 beside it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ....solvers.errors import SartomoError
from ....solvers.geometry.acquisitions import MAX_ACQUISITIONS
from ...storage.dates_at_fault import blaming
from ...storage.fields import Field, sample
from ...storage.grid import Grid, Window
from ...storage.rasters import gdal_errors
from ..choices import Choices
from ..description import DEM, NONE, Description, Flattening, View
from ..reading.files import Files, as_heights, as_positions, check_size
from ..reading.headers import AGAIN, Entries, parse_date
from ..reading.lzf import LzfRaster
from ..viewing.angles import Angles

STACK, GEOMETRY = "slcStack.h5", "geometryRadar.h5"
# Only these are read, since GDAL fails on some kinds of attribute.
ATTRIBUTES = (
    "WAVELENGTH",
    "STARTING_RANGE",
    "RANGE_PIXEL_SIZE",
    "PROCESSOR",
    "PLATFORM",
    "BEAM_MODE",
)


def find(path: Path) -> Path | None:
    if path.is_file():
        if path.name == GEOMETRY:
            return path.with_name(STACK)
        return path if path.name.startswith("slcStack") and path.suffix == ".h5" else None
    options = (path / folder / STACK for folder in ("", "inputs", "miaplpy/inputs"))
    return next((option for option in options if option.is_file()), None)


class Hdf5File:
    """The root group's attributes and datasets."""

    def __init__(self, path: Path, files: Files) -> None:
        if not files.note(path).is_file():
            raise SartomoError(f"{path} is missing. Keep {STACK} and {GEOMETRY} in one folder.")
        if not hasattr(gdal, "OF_MULTIDIM_RASTER") or not gdal.GetDriverByName("HDF5"):
            raise SartomoError(
                f"{path} needs GDAL 3.1 or later with its HDF5 driver, which this QGIS lacks. "
                "Install that, or import ISCE2's own folder."
            )
        self.path, self._monitor = path, files.monitor
        with self._errors():
            flags = gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR
            self._root = gdal.OpenEx(str(path), flags, allowed_drivers=["HDF5"]).GetRootGroup()
            self.names: list[str] = self._root.GetMDArrayNames() or []
            wanted = [a for a in self._root.GetAttributes() if a.GetName().upper() in ATTRIBUTES]
            attributes = [(a.GetName(), a.ReadAsString() or "") for a in wanted]
        self.attributes = Entries(path, attributes)

    def _errors(self) -> Any:
        return gdal_errors(f"Cannot read {self.path} as HDF5; it may be truncated", AGAIN)

    def _array(self, name: str, rank: int) -> tuple[Any, list[int]]:
        if name not in self.names:
            raise SartomoError(f"{self.path} lacks '{name}'. Run MiaplPy's load step again.")
        with self._errors():
            array = self._root.OpenMDArray(name)
            shape = [dimension.GetSize() for dimension in array.GetDimensions()]
        if len(shape) != rank or not all(shape):
            raise SartomoError(f"'{name}' in {self.path} has the shape {shape}. {AGAIN}")
        return array, shape

    def shape(self, name: str, rank: int) -> list[int]:
        return self._array(name, rank)[1]

    def per_image(self, name: str, count: int) -> list[str]:
        array, shape = self._array(name, 1)
        if shape != [count]:
            raise SartomoError(
                f"{self.path} has {shape[0]} of '{name}' for {count} images. {AGAIN}"
            )
        with self._errors():
            is_text = array.GetDataType().GetClass() == gdal.GEDTC_STRING
            return [str(value) for value in (array.Read() if is_text else array.ReadAsArray())]

    def layers(self, name: str, grid: Grid, rank: int = 2) -> list[Field]:
        """A field per layer of a real 2-D or a complex 3-D dataset."""
        # GDAL's raster view of an HDF5 file would load all latitudes and longitudes on opening.
        array, (*count, rows, cols) = self._array(name, rank)
        check_size(f"'{name}' in {self.path}", Grid(rows, cols), grid)
        kind = array.GetDataType().GetNumericDataType()
        if kind == gdal.GDT_Unknown or bool(gdal.DataTypeIsComplex(kind)) != (rank == 3):
            raise SartomoError(f"'{name}' in {self.path} has the wrong data type. {AGAIN}")
        stored = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(kind)).newbyteorder("<")
        packed = LzfRaster(self.path, name, stored, self._monitor)

        def read(layer: int, window: Window) -> np.ndarray:
            if packed.chunks:
                return packed.read(layer, window)
            start, size = [layer, *window[:2]][-rank:], [1, *window[2:]][-rank:]
            with self._errors():
                values = array.ReadAsArray([*map(int, start)], [*map(int, size)])
            return values if rank == 3 else values[None].astype(float)

        return [partial(read, layer) for layer in range(count[0] if count else 1)]


def describe(path: Path, choices: Choices, files: Files) -> Description:
    stack, geometry = Hdf5File(path, files), Hdf5File(path.with_name(GEOMETRY), files)
    count, rows, cols = stack.shape("slc", 3)
    if count > 10 * MAX_ACQUISITIONS:
        raise SartomoError(f"{path} has too many images: {count}. Load fewer in MiaplPy.")
    grid, attributes = Grid(rows, cols), stack.attributes
    found = [date for date in map(parse_date, stack.per_image("date", count)) if date]
    if len(found) < count:
        raise SartomoError(f"Not every 'date' in {path} is a date such as 20160614. {AGAIN}")
    kept = choices.kept(found, path)
    texts, lengths = stack.per_image("bperp", count), []
    for n in kept:
        with blaming(found[n]):
            lengths.append(Entries(path, [("bperp", texts[n])]).number("bperp", -3e4, 3e4))
    sign, flattening, source = _conventions(attributes, files)

    def optional(name: str) -> Field | None:
        return geometry.layers(name, grid)[0] if name in geometry.names else None

    angles = Angles(geometry.layers("incidenceAngle", grid)[0], optional("azimuthAngle"))
    dem, ranges = optional("height"), optional("slantRangeDistance")
    latitude, longitude = optional("latitude"), optional("longitude")
    positions = as_positions(latitude, longitude) if latitude and longitude else None
    # ANTENNA_SIDE cannot tell: MiaplPy writes "right" for every stripmap stack.
    if positions and attributes.text("PROCESSOR").lower().startswith("isce"):
        angles.check_looks_right(path, grid, positions)

    def view(rows: np.ndarray, cols: np.ndarray, _: np.ndarray) -> View:
        if ranges:
            slant_range = sample(ranges, rows, cols)[0]
        else:
            spacing = attributes.number("RANGE_PIXEL_SIZE", 1e-3, 1e4)
            slant_range = attributes.number("STARTING_RANGE", 1, 5e7) + cols * spacing
        baselines = sign * np.outer(lengths, np.ones(len(rows)))
        return View(baselines, slant_range, *angles.at(rows, cols))

    layers = stack.layers("slc", grid, 3)
    return Description(
        "MiaplPy",
        path,
        grid,
        [found[n] for n in kept],
        attributes.number("WAVELENGTH", 1e-3, 10),
        files.stacked(lambda n: layers[kept[n]], [found[n] for n in kept]),
        flattening,
        view,
        source,
        dem=as_heights(dem) if dem else None,
        positions=positions,
    )


def _conventions(attributes: Entries, files: Files) -> tuple[int, Flattening, str]:
    """The baselines' sign, the flattening and the baselines' source: MiaplPy inherits them."""
    processor = attributes.text("PROCESSOR").lower()
    if not processor.startswith("isce"):
        basis = f"assumed, as it comes from '{processor or 'an unnamed processor'}'"
        return 1, Flattening(NONE, basis), "'bperp'"
    flattening = Flattening(DEM, "assumed, as ISCE2 does so unless told otherwise")
    mode = attributes.text("beam_mode").upper()
    if not mode:
        is_sentinel = attributes.text("PLATFORM").lower().startswith(("sen", "s1"))
        mode = "IW" if is_sentinel or "tops" in processor else "SM"
        files.monitor.warn(
            f"{STACK} has no beam_mode, which decides the baselines' sign; {mode} is assumed. "
            "Check that buildings point upward."
        )
    if mode == "IW":
        return -1, flattening, "'bperp', with the sign changed as topsStack needs"
    if mode != "SM":
        files.monitor.warn(
            f"The beam_mode {mode} is neither topsStack's nor stripmapStack's, whose flattening "
            "and baseline sign are assumed. Check that buildings point upward."
        )
    return 1, flattening, "'bperp', with stripmapStack's sign"
