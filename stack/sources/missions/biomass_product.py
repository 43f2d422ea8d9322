"""One date of a BIOMASS L1c stack: its images, annotation and look-up tables."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Callable
from xml.etree.ElementTree import Element

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.earth import wrapped
from ...storage.fields import Field
from ...storage.grid import Grid, Window
from ..description import LIGHT_SPEED
from ..reading.files import Files, listing
from ..reading.hdf5 import Hdf5File
from ..reading.headers import AGAIN, Entries
from ..viewing.orbits import StateVectors

WAVENUMBERS = "coregistration/waveNumbers"
FLATTENING = "coregistration/flatteningPhaseScreen"
GROUND = "skpPhaseCalibration/skpCalibrationPhaseScreen"
NO_DATA = -9999.0
# The tables may stop this many of their steps short of the image's edge.
MARGIN = 2


def _leaves(path: Path, element: Element) -> Entries:
    leaves = (each for each in element.iter() if not len(each))
    return Entries(path, ((e.tag.split(":")[-1], (e.text or "").split("=")[-1]) for e in leaves))


class Product:
    def __init__(self, folder: Path, files: Files) -> None:
        self.folder, self._files = folder, files
        annotation = self._file("annotation_coregistered/*_annot.xml")
        document = files.xml(annotation)
        # The image's own block comes first, since other blocks use the same names.
        blocks = Element("blocks")
        blocks.extend([*document.iter("sarImage"), document])
        self.entries = entries = _leaves(annotation, blocks)
        self._no_data = entries.number("noDataValue") if "noDataValue" in entries else NO_DATA
        self._images = [self._file(f"measurement/*_i_{part}.tif*") for part in ("abs", "phase")]
        dataset = files.open(self._images[0])
        self.grid = Grid(dataset.RasterYSize, dataset.RasterXSize)
        # An image whose cross-polar bands are merged does not name its bands.
        listed = document.iterfind(".//acquisitionInformation/polarisationList/polarisation")
        text = dataset.GetMetadataItem("PolarisationsSequence")
        names = (text or " ".join(each.text or "" for each in listed)).replace("XX", "HV").split()
        if len(names) != dataset.RasterCount:
            raise SartomoError(f"{self._images[0]} does not name its polarisations. {AGAIN}")
        self.polarisations: list[str] = names
        # The phase screens that are in the samples already.
        self.applied: list[str] = []
        if self._flag("skpPhaseCorrectionFlag"):
            is_flat_only = self._flag("skpPhaseCorrectionFlatteningOnlyFlag")
            self.applied = [FLATTENING] if is_flat_only else [FLATTENING, GROUND]
        if entries.text("overallProductQualityIndex") not in ("", "0"):
            files.monitor.warn(f"ESA marks {folder.name} as of doubtful quality.")
        self._tables = Hdf5File(self._file("annotation_coregistered/*_lut.nc"), "L1c table", files)
        near = entries.number("firstSampleSlantRangeTime", 1e-4, 1)
        step = entries.number("rangeTimeInterval", 1e-10, 1e-3)
        self.slant_range = LIGHT_SPEED / 2 * (near + step * (self.grid.cols // 2))
        line_time = entries.number("azimuthTimeInterval", 1e-7, 10)
        # The rows and columns at which the tables have values.
        self._nodes = (
            self._axis("relativeAzimuthTime", 0, line_time, self.grid.rows),
            self._axis("slantRangeTime", near, step, self.grid.cols),
        )

    def _file(self, pattern: str) -> Path:
        found = [file for file in listing(self.folder, pattern) if ".aux" not in file.suffixes]
        if not found:
            raise SartomoError(f"{self.folder / pattern} is missing. {AGAIN}")
        return found[0]

    def _flag(self, name: str) -> bool:
        if (text := self.entries.text(name).lower()) not in ("true", "false"):
            raise self.entries.error(name, "true or false")
        return text == "true"

    def _axis(self, name: str, start: float, step: float, length: int) -> np.ndarray:
        nodes = (self._tables.numbers(name, None) - start) / step
        gaps = np.diff(nodes)
        reach = MARGIN * gaps.max(initial=0)
        if not len(gaps) or gaps.min() <= 0 or nodes[0] > reach or nodes[-1] < length - 1 - reach:
            raise SartomoError(
                f"'{name}' in {self._tables.path} does not span the image, so this is a layout "
                f"that is not known. {AGAIN}"
            )
        return nodes

    def table(self, name: str, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Field:
        """A table at every pixel, with NaN for gaps. `convert` comes before the interpolation."""
        read = self._tables.raster(name, Grid(len(self._nodes[0]), len(self._nodes[1])))

        def interpolated(window: Window) -> np.ndarray:
            (row, down), (col, across) = (
                _cells(nodes, np.arange(part.start, part.stop))
                for nodes, part in zip(self._nodes, window.slices)
            )
            values = read(Window(row[0], col[0], row[-1] - row[0] + 2, col[-1] - col[0] + 2))[0]
            values = convert(np.where(values == self._no_data, np.nan, values))
            row, col = row - row[0], col - col[0]
            values = values[row] + down[:, None] * (values[row + 1] - values[row])
            return (values[:, col] + across * (values[:, col + 1] - values[:, col]))[None]

        return interpolated

    def longitudes(self) -> Field:
        """Without a jump at the antimeridian."""
        phasors = self.table("geometry/longitude", lambda east: np.exp(1j * np.radians(east)))
        return lambda window: wrapped(np.angle(phasors(window), deg=True))

    def samples(self, polarisation: str, screens: Sequence[str]) -> Field:
        """The image with these phase screens applied."""
        if polarisation not in self.polarisations:
            raise SartomoError(f"{self._images[0]} has no {polarisation} band. {AGAIN}")
        band = [self.polarisations.index(polarisation) + 1]
        size, phase = (self._files.raster(f, self.grid, np.float64, band) for f in self._images)
        phases = [phase]
        if FLATTENING in screens and FLATTENING not in self.applied:
            phases.append(self.table(FLATTENING))
        if GROUND in screens and GROUND not in self.applied:
            # This screen is wrapped, and the other is not.
            ground = self.table(GROUND, lambda radians: np.exp(1j * radians))
            phases.append(lambda window: np.angle(ground(window)))

        def read(window: Window) -> np.ndarray:
            amplitude, own, *more = (field(window) for field in (size, *phases))
            amplitude[(amplitude == self._no_data) | (own == self._no_data)] = 0
            return amplitude * np.exp(1j * sum(more, own))

        return read

    def orbit(self) -> StateVectors:
        path = self._file("annotation_coregistered/navigation/*_orb.xml")
        vectors = [_leaves(path, vector) for vector in self._files.xml(path).iter("OSV")]
        parts = ("X", "Y", "Z", "VX", "VY", "VZ")
        return StateVectors.of(
            str(path), [[v.seconds("UTC"), *map(v.number, parts)] for v in vectors]
        )


def _cells(nodes: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node before each pixel, and how far it is toward the next; beyond 0 to 1 at the edges."""
    before = (np.searchsorted(nodes, pixels, "right") - 1).clip(0, len(nodes) - 2)
    return before, (pixels - nodes[before]) / (nodes[before + 1] - nodes[before])
