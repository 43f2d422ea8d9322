"""NISAR GSLC: one frame and date a file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.fields import Field
from ..choices import POLARISATIONS, Choices
from ..description import LIGHT_SPEED, Description
from ..reading.files import Files
from ..reading.hdf5 import Hdf5File
from ..reading.headers import AGAIN, parse_date
from ..viewing.orbits import StateVectors
from .geocoded import Granule, Image, Mission, describe_images, hdf5_files, map_grid

NAME = re.compile(
    r"GSLC_\d+_(?P<frame>\d+_[AD]_\d+)_(?P<bandwidths>\d{4})_\w{4}_\w_(?P<date>\d{8})T\d{6}_"
    r"\d{8}T\d{6}_[A-Z](?P<release>\d+)_\w_(?P<coverage>\w)"
)
ROOT = "science/LSAR"
# Values of the mask.
INVALID, OUTSIDE = 0, 255


def find(path: Path) -> Path | None:
    found = hdf5_files(path) if path.is_dir() else [path]
    return path if any(file.suffix == ".h5" and _parse(file) for file in found) else None


def describe(path: Path, choices: Choices, files: Files) -> Description:
    return describe_images(Mission("NISAR GSLC", "frame", _parse, _read), path, choices, files)


def _parse(path: Path) -> Granule | None:
    match = NAME.search(path.name)
    if not match or not (date := parse_date(match["date"])):
        return None
    # A full frame beats a partial one. The main band's width decides the grid.
    rank = str(match["coverage"] == "F"), match["release"], path.name
    return Granule(path, match["frame"], date, f"{match['bandwidths'][:2]} MHz", rank)


def _read(file: Hdf5File) -> Image:
    bands = [f"{ROOT}/GSLC/grids/frequency{letter}" for letter in "AB"]
    band = next((band for band in bands if f"{band}/xCoordinates" in file), bands[0])
    grid = map_grid(file, f"{band}/xCoordinates", f"{band}/yCoordinates", f"{band}/projection")
    mask = file.raster(f"{band}/mask", grid) if f"{band}/mask" in file else None

    def samples(name: str) -> Field:
        read = file.raster(name, grid, np.complex64)
        if not mask:
            return read
        return lambda window: np.where(np.isin(mask(window), (INVALID, OUTSIDE)), 0, read(window))

    if (frequency := float(file.numbers(f"{band}/centerFrequency"))) <= 0:
        raise SartomoError(f"{file.path} has a centre frequency of {frequency:g} Hz. {AGAIN}")
    metadata = f"{ROOT}/GSLC/metadata"
    times = file.numbers(f"{metadata}/orbit/time", None)
    parts = [file.numbers(f"{metadata}/orbit/{n}", len(times), 3) for n in ("position", "velocity")]
    flags = (f"{kind}FlatteningApplied" for kind in ("ellipsoidal", "topographic"))
    return Image(
        grid,
        LIGHT_SPEED / frequency,
        StateVectors.of(str(file.path), np.column_stack([times, *parts])),
        {name: samples(f"{band}/{name}") for name in POLARISATIONS if f"{band}/{name}" in file},
        file.text(f"{ROOT}/identification/boundingPolygon"),
        file.text(f"{ROOT}/identification/lookDirection"),
        [file.text(f"{metadata}/processingInformation/parameters/{flag}") for flag in flags],
    )
