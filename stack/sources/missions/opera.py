"""OPERA CSLC-S1: one Sentinel-1 burst and date a file, as published or as COMPASS writes it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ..choices import Choices
from ..description import Description
from ..reading.files import Files
from ..reading.hdf5 import Hdf5File
from ..reading.headers import parse_date
from ..viewing.orbits import StateVectors
from .geocoded import Granule, Image, Mission, describe_images, hdf5_files, map_grid

BURST = r"(?i)T\d{3}[-_]\d{6}[-_]IW[1-3]"
PROCESSING = "metadata/processing_information"


def find(path: Path) -> Path | None:
    found = hdf5_files(path) if path.is_dir() else [path]
    is_ours = any(file.suffix == ".h5" and re.search(BURST, file.name) for file in found)
    return path if is_ours else None


def describe(path: Path, choices: Choices, files: Files) -> Description:
    return describe_images(Mission("OPERA CSLC-S1", "burst", _parse, _read), path, choices, files)


def _burst(text: str) -> str:
    return text.upper().replace("_", "-")


def _parse(path: Path) -> Granule | None:
    """…_T087-185683-IW2_<acquired>Z_<processed>Z_S1A_VV_v1.1.h5, or t087_185683_iw2_<date>.h5."""
    match = re.search(rf"({BURST[4:]})_(\d{{8}})(?:T\d{{6}}Z_(\w{{16}}))?", path.name, re.I)
    is_summary = re.search("STATIC|COMPRESSED|RTC", path.name, re.I)
    if not match or is_summary or not (date := parse_date(match[2])):
        return None
    polarisation = "HH" if "_HH_" in path.name else "VV"
    return Granule(path, _burst(match[1]), date, polarisation, (match[3] or "", path.name))


def _read(file: Hdf5File) -> Image:
    grid = map_grid(file, "data/x_coordinates", "data/y_coordinates", "data/projection")
    named = _parse(file.path)
    assert named
    burst = _burst(file.text("identification/burst_id")) or named.place
    day = file.text("identification/zero_doppler_start_time")[:10] or str(named.date)
    if (burst, day) != (named.place, str(named.date)):
        raise SartomoError(
            f"{file.path} holds burst {burst} of {day}, unlike its name says. Download it again."
        )
    times = file.numbers("metadata/orbit/time", None)
    parts = [
        file.numbers(f"metadata/orbit/{name}_{axis}", len(times))
        for name in ("position", "velocity")
        for axis in "xyz"
    ]
    present = [name for name in ("VV", "HH", "VH", "HV") if f"data/{name}" in file]
    flags = (f"{kind}_flattening_applied" for kind in ("ellipsoidal", "topographic"))
    return Image(
        grid,
        float(file.numbers(f"{PROCESSING}/input_burst_metadata/wavelength")),
        StateVectors.of(str(file.path), np.column_stack([times, *parts])),
        {name: file.raster(f"data/{name}", grid, np.complex64) for name in present},
        file.text("identification/bounding_polygon"),
        file.text("identification/look_direction"),
        [file.text(f"{PROCESSING}/parameters/{flag}") for flag in flags],
    )
