"""ISCE2's topsStack and stripmapStack. Their SLCs come flattened to the DEM.

stripmapStack keeps its radar metadata in a Python shelve. That is never opened, since loading it
would run whatever code it holds.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Callable

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import blaming
from ...storage.fields import Field, NodeField, sample
from ...storage.grid import Grid
from ..choices import Choices
from ..description import DEM, Description, Flattening, View
from ..reading.files import Files, as_heights, as_positions, check_size, listing, roots_of
from ..reading.headers import EPOCH, parse_date, read_text
from ..table.radar import LOW_RANGE
from ..viewing.angles import Angles, ranges_from_incidence
from ..viewing.orbits import Sight, StateVectors, to_points
from .isce_metadata import Swath, read_swath, text_baselines

# Newer names, then those of versions before 2.4.
REFERENCE, SECONDARIES = ("reference", "master"), ("secondarys", "slaves")
GEOMETRY = ("geom_reference", "geom_master")
MEMBERS = ("merged", "SLC", "baselines", *REFERENCE, *SECONDARIES, *GEOMETRY)
# Maps rows and columns to a value per pixel, or per image and pixel.
PixelFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]


def find(path: Path) -> Path | None:
    """The folder with SLC and the geometry, usually called merged."""
    for root in roots_of(path, MEMBERS, 5):
        for merged in (root / "merged", root):
            is_named = merged.name == "merged" or any((merged / n).is_dir() for n in GEOMETRY)
            if is_named and (merged / "SLC").is_dir():
                return merged
    return None


def _raster_files(folder: Path, stem: str) -> list[Path]:
    """What GDAL can open for a raster, full resolution first."""
    found = []
    for name in (f"{stem}.full", stem):
        binary, vrt = folder / name, folder / f"{name}.vrt"
        if vrt.is_file() and not _replaces(binary, vrt):
            found.append(vrt)
        elif binary.is_file():
            found.append(binary)
    return found


def _replaces(binary: Path, vrt: Path) -> bool:
    """A VRT describes the binary, or is the mosaic of bursts elsewhere that it was made from."""
    headers = (binary.with_suffix(".hdr"), Path(f"{binary}.hdr"), Path(f"{binary}.xml"))
    is_readable = binary.is_file() and any(header.is_file() for header in headers)
    return is_readable and "VRTRawRasterBand" not in read_text(vrt)


def _slc_file(merged: Path, date: dt.date) -> Path:
    folder = merged / "SLC" / f"{date:%Y%m%d}"
    for file in _raster_files(folder, f"{folder.name}.slc"):
        return file
    raise SartomoError(f"{folder} has no {folder.name}.slc. Copy it again.")


def _geometry_file(merged: Path, name: str, grid: Grid, files: Files) -> Path:
    folders = [base / folder for base in (merged, merged.parent) for folder in GEOMETRY]
    found = [file for folder in folders for file in _raster_files(folder, f"{name}.rdr")]
    if not found:
        raise SartomoError(f"{folders[0]} has no {name}.rdr. Copy the geometry with the images.")
    file = next((file for file in found if files.grid(file) == grid), found[0])
    check_size(file, files.grid(file), grid)
    return file


def describe(merged: Path, choices: Choices, files: Files) -> Description:
    folders = [
        folder for folder in listing(merged / "SLC", "[12]" + "[0-9]" * 7) if folder.is_dir()
    ]
    found = [date for folder in folders if (date := parse_date(folder.name))]
    dates = [found[index] for index in choices.kept(found, merged / "SLC")]
    with blaming(dates[0]):
        first = _slc_file(merged, dates[0])
        grid = files.grid(first)
    read = files.stacked(
        lambda n: files.raster(_slc_file(merged, dates[n]), grid, np.complex64), dates
    )

    def geometry(name: str, band: int = 1) -> Field:
        return files.raster(_geometry_file(merged, name, grid, files), grid, np.float64, [band])

    dem, positions = as_heights(geometry("hgt")), as_positions(geometry("lat"), geometry("lon"))
    angles = Angles(geometry("los"), geometry("los", 2))
    root = merged.parent if merged.name == "merged" else merged
    swath_files = [file for name in REFERENCE for file in listing(root / name, "IW[1-3].xml")]
    swaths = [read_swath(file, files) for file in swath_files]
    wavelength, ranges = _radar(merged, swaths, grid, angles, choices, files)
    orbits = _orbits(root, swaths, dates, files)
    if orbits:
        source = "the orbits"
    else:
        angles.check_looks_right(merged, grid, positions)
        baselines, source = _baselines(root, merged, dates, grid, files)

    def view(rows: np.ndarray, cols: np.ndarray, _: np.ndarray) -> View:
        if not orbits:
            return View(baselines(rows, cols), ranges(rows, cols), *angles.at(rows, cols))
        latitude, longitude = sample(positions, rows, cols)
        points = to_points(latitude, longitude, sample(dem, rows, cols)[0])
        centre = np.ma.masked_invalid(points).mean(axis=0).filled(0)
        reference, *others = (vectors.passing(centre) for vectors in orbits)
        sight = Sight(reference, points)
        return sight.view(sight.baselines(others))

    is_tops = bool(swaths) or ".full" in first.name
    return Description(
        f"ISCE2 {'topsStack' if is_tops else 'stripmapStack'}",
        merged,
        grid,
        dates,
        wavelength,
        read,
        Flattening(DEM, "assumed, as ISCE2 does so unless told otherwise"),
        view,
        source,
        dem=dem,
        positions=positions,
    )


def _radar(
    merged: Path,
    swaths: Sequence[Swath],
    grid: Grid,
    angles: Angles,
    choices: Choices,
    files: Files,
) -> tuple[float, PixelFunction]:
    """The wavelength and the slant ranges."""
    if swaths:
        near = min(swath.near_range for swath in swaths)
        return swaths[0].wavelength, lambda _, cols: near + cols * swaths[0].range_spacing
    wavelength, middle = choices.wavelength, choices.slant_range
    # MintPy's preparation copies the shelve's values into a text file beside it.
    for file in listing(merged / "SLC", "*/*Shelve/data.rsc")[:1]:
        copy = files.entries(file)
        wavelength = wavelength or copy.number("WAVELENGTH", 1e-3, 10)
        if not middle and "WIDTH" in copy:
            width = copy.number("RANGE_PIXEL_SIZE", 0, 1e4) * (copy.number("WIDTH", 1, 1e7) - 1)
            middle = copy.number("STARTING_RANGE", 1, 5e7) + width / 2
    if not wavelength or not middle:
        needs = {"WAVELENGTH (m)": wavelength, "SLANT_RANGE (m, at the scene's centre)": middle}
        raise SartomoError(
            f"{merged} needs {' and '.join(name for name in needs if not needs[name])}, under the "
            "advanced parameters. stripmapStack keeps them only in a Python shelve, which is not "
            "safe to open. For topsStack, copy the folder 'reference' beside 'merged' instead."
        )
    if middle < LOW_RANGE:
        raise SartomoError(f"A SLANT_RANGE of {middle:g} m is implausible. Give it in metres.")
    known = angles.middle_incidence(grid)
    return wavelength, lambda *at: ranges_from_incidence(angles.at(*at)[0], known, middle)


def _orbits(
    root: Path, swaths: Sequence[Swath], dates: Sequence[dt.date], files: Files
) -> list[StateVectors]:
    """The reference's and then each image's; nothing unless all are there."""
    if not swaths or not (reference := swaths[0].vectors):
        return []
    orbits = [reference]
    for date in dates:
        # Not coreg_secondarys, whose files carry the reference's orbit.
        found = [
            f for n in SECONDARIES for f in listing(root / n / f"{date:%Y%m%d}", "IW[1-3].xml")
        ]
        with blaming(date):
            vectors = read_swath(found[0], files).vectors if found else None
        if not vectors and date not in _days(reference):
            return []
        orbits.append((vectors or reference)._replace(date=date))
    return orbits


def _days(vectors: StateVectors) -> set[dt.date]:
    return {(EPOCH + dt.timedelta(seconds=time)).date() for time in vectors.times[[0, -1]]}


def _baselines(
    root: Path, merged: Path, dates: list[dt.date], grid: Grid, files: Files
) -> tuple[PixelFunction, str]:
    """From the coarse grids if every date has one that spans the images, else from the text."""
    stems = [merged / "baselines" / f"{date:%Y%m%d}" / f"{date:%Y%m%d}" for date in dates]
    coarse, full = ([Path(f"{stem}{end}") for stem in stems] for end in (".vrt", ".full.vrt"))
    if all(file.is_file() for file in coarse) and all(
        files.grid(file) == grid for file in full if file.is_file()
    ):
        fields = []
        for date, file in zip(dates, coarse):
            with blaming(date):
                fields.append(_baseline_grid(file, grid, files))
        # The grids' sign is that of (look × baseline) · velocity.
        return (
            lambda *at: -np.concatenate([sample(field, *at) for field in fields]),
            "the baseline grids, with their sign changed",
        )
    ends = text_baselines(root / "baselines", dates, files)
    change = (ends[:, 1:] - ends[:, :1]) / max(grid.rows - 1, 1)
    source = "the text files, which give one value across the swath"
    return lambda rows, _: ends[:, :1] + change * rows, source


def _baseline_grid(path: Path, grid: Grid, files: Files) -> Field:
    """Its corners are those of the images."""
    size = files.grid(path)
    if size.window.size > 1_000_000:
        return files.raster(path, grid, np.float64)
    values = files.raster(path, size, np.float64)(size.window)
    rows, cols = np.linspace(0, grid.rows - 1, size.rows), np.linspace(0, grid.cols - 1, size.cols)
    return NodeField(rows, cols, values)
