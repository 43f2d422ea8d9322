"""SNAP's BEAM-DIMAP: a .dim file and a .data folder, of coregistered SLCs or interferograms."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.fields import Field
from ..choices import POLARISATIONS, Choices
from ..description import NONE, Description, Flattening
from ..reading.files import Files, as_heights, as_positions, joined, listing
from ..reading.headers import AGAIN, parse_date
from ..viewing.orbits import Formation
from .snap_metadata import Metadata

LATITUDES = ("orthorectifiedLat", "lat_band", "latitude", "lat")
LONGITUDES = ("orthorectifiedLon", "lon_band", "longitude", "lon")


class Band(NamedTuple):
    """What the name of a real part tells: i_IW1_VV_slv1_12Nov2016, i_ifg_VV_<date>_<date>."""

    name: str
    dates: tuple[dt.date, ...]
    polarisation: str | None
    is_interferogram: bool
    is_reference: bool

    @classmethod
    def parse(cls, name: str) -> Band | None:
        words = name.split("_")
        dates = [date for date in map(parse_date, words) if date]
        is_interferogram = "ifg" in words
        if words[0] != "i" or len(dates) < 1 + is_interferogram:
            return None
        polarisation = next((word for word in words if word in POLARISATIONS), None)
        # A stack of stacks piles up tags, and the last one counts.
        tags = re.findall(r"_(mst|ref|slv|sec)\d*(?=_)", name)
        is_reference = bool(tags) and tags[-1] in ("mst", "ref")
        kept = dates[:2] if is_interferogram else dates[-1:]
        return cls(name, tuple(kept), polarisation, is_interferogram, is_reference)


def find(path: Path) -> Path | None:
    if path.suffix.lower() == ".dim" and path.is_file():
        return path
    for folder in (path, *path.parents)[:3]:
        if folder.suffix == ".data" and folder.is_dir():
            return folder.with_suffix(".dim")
    found = listing(path, "*.dim") if path.is_dir() else []
    if len(found) > 1:
        names = ", ".join(file.name for file in found[:8])
        raise SartomoError(f"{path} has {len(found)} SNAP products: {names}. Choose one .dim file.")
    return found[0] if found else None


def describe(path: Path, choices: Choices, files: Files) -> Description:
    document = files.xml(path)
    metadata, stored = Metadata(path, document), _stored_bands(path, document)
    metadata.check_is_slant_range()
    grid, track = metadata.grid, metadata.track()
    bands = _complex_bands(path, stored, choices, files)
    members = [_images_of(band, metadata) for band in bands]
    if len(set(members)) < len(members):
        twins = [band.name for band, key in zip(bands, members) if members.count(key) > 1]
        raise SartomoError(
            f"{path} has several bands of the same image: {', '.join(twins[:4])}. Keep one swath, "
            "or merge the swaths with TOPSAR-Merge."
        )
    named = sorted({image for images in members for image in images})
    dates = [metadata.images[image].date for image in named]
    allowed = [named[index] for index in choices.kept(dates, path)]
    layers = {images: band for images, band in zip(members, bands) if set(images) <= set(allowed)}
    if not layers:
        raise SartomoError(f"Each interferogram of {path} has a date that is left out. Keep more.")
    used = [image for image in allowed if any(image in images for images in layers)]
    order = sorted(layers, key=lambda images: [used.index(image) for image in images])
    images = [metadata.images[image] for image in used]
    formation = Formation(track, [image.state_vectors() for image in images], grid.rows)

    def real(names: Sequence[str]) -> Field | None:
        present = [stored[name] for name in names if name in stored]
        return files.raster(present[0], grid, np.float64) if present else None

    dem = real(["elevation", *(name for name in stored if name.startswith("elevation"))])
    latitude, longitude = real(LATITUDES), real(LONGITUDES)
    flattening, pairs = Flattening(NONE, "SNAP's coregistration removes no phase"), None
    if bands[0].is_interferogram:
        flattening = metadata.interferogram_flattening(bands[0].name, files.monitor)
        pairs = [(used.index(first), used.index(second)) for first, second in order]
    dates = [image.date for image in images]
    is_bistatic = metadata.entries.text("bistatic_stack") == "1"
    return Description(
        "SNAP BEAM-DIMAP",
        path,
        grid,
        dates,
        metadata.wavelength,
        files.stacked(
            lambda n: _samples(layers[order[n]].name, stored, metadata, files),
            [layers[key].dates[-1] for key in order],
        ),
        flattening,
        formation.view,
        "the orbits",
        pairs,
        formation.range_differences,
        track.locate,
        as_heights(dem) if dem else None,
        as_positions(latitude, longitude) if latitude and longitude else None,
        metadata.mean_height,
        {n: dates.index(date) for n, date in enumerate(dates) if is_bistatic and date in dates[:n]},
        bands[0].polarisation,
    )


def _stored_bands(path: Path, document: Element) -> dict[str, Path]:
    """The file of each band that has one."""
    links = {
        file.findtext("BAND_INDEX"): link.get("href", "")
        for file in document.iterfind("Data_Access/Data_File")
        for link in file.iterfind("DATA_FILE_PATH")
    }
    stored = {}
    for band in document.iterfind("Image_Interpretation/Spectral_Band_Info"):
        name = band.findtext("BAND_NAME", "").strip()
        if link := links.get(band.findtext("BAND_INDEX")):
            *folders, file = link.replace("\\", "/").split("/")
            # People rename the .dim with its folder, or without, or copy both.
            folder = path.with_suffix(".data")
            if not folder.is_dir():
                folder = path.parent.joinpath(*folders)
            stored[name] = folder / f"{file.removesuffix('.hdr')}.img"
    return stored


def _complex_bands(
    path: Path, stored: dict[str, Path], choices: Choices, files: Files
) -> list[Band]:
    """Those of one polarisation: the images if there is a stack of them, else interferograms."""
    bands = [band for band in map(Band.parse, stored) if band]
    chosen = choices.choose_polarisation({b.polarisation for b in bands}, path, files.monitor)
    bands = [band for band in bands if band.polarisation in (chosen, None)]
    images = [band for band in bands if not band.is_interferogram]
    interferograms = [band for band in bands if band.is_interferogram]
    if not bands:
        raise SartomoError(
            f"{path} has no complex bands with dates, such as i_VV_mst_14Jun2016. Give a "
            "coregistered stack of SLCs, or its interferograms with their i and q bands."
        )
    return images if len(images) > len(interferograms) else interferograms


def _images_of(band: Band, metadata: Metadata) -> tuple[int, ...]:
    """The band's image, or its pair, as indices of the metadata's images."""
    found: list[int] = []
    for date in band.dates:
        options = [n for n, image in enumerate(metadata.images) if image.date == date]
        is_secondary = bool(found) or not (band.is_interferogram or band.is_reference)
        if is_secondary and len(options) > 1:
            # Images of one date are told apart by the bands that their metadata lists.
            options = [n for n in options if n and n not in found]
            options = [n for n in options if band.name in metadata.images[n].bands] or options
        if not options:
            raise SartomoError(
                f"{metadata.path} has no metadata, and so no orbit, for {date} (band {band.name}). "
                "Coregister the stack again, and keep the metadata when taking a subset."
            )
        found.append(options[0])
    return tuple(found)


def _samples(name: str, stored: dict[str, Path], metadata: Metadata, files: Files) -> Field:
    twin = f"q{name[1:]}"
    if twin not in stored:
        raise SartomoError(f"{metadata.path} has the band {name} but not {twin}. {AGAIN}")
    return joined(*(files.raster(stored[n], metadata.grid, np.float32) for n in (name, twin)))
