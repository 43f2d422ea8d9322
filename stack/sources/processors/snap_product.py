"""The bands of one SNAP product, and the images that they belong to."""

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
from ..choices import POLARISATIONS
from ..reading.files import Files, joined
from ..reading.headers import AGAIN, parse_date
from .snap_metadata import Image, Metadata

# An image is known by its date, and by how many of that date come before it.
ImageKey = tuple[dt.date, int]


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


class Product:
    """One .dim file."""

    def __init__(self, path: Path, files: Files) -> None:
        document = files.xml(path)
        self.metadata, self.stored = Metadata(path, document), _stored_bands(path, document)
        self.metadata.check_is_slant_range()
        self._files = files

    def real(self, names: Sequence[str]) -> Field | None:
        present = [self.stored[name] for name in names if name in self.stored]
        return self._files.raster(present[0], self.metadata.grid, np.float64) if present else None

    def samples(self, band: Band) -> Field:
        names, metadata = (band.name, f"q{band.name[1:]}"), self.metadata
        if names[1] not in self.stored:
            raise SartomoError(
                f"{metadata.path} has the band {names[0]} but not {names[1]}. {AGAIN}"
            )
        return joined(
            *(self._files.raster(self.stored[n], metadata.grid, np.float32) for n in names)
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


def complex_bands(product: Product, polarisation: str | None) -> dict[Band, dict[ImageKey, Image]]:
    """The images if there is a stack of them, else the interferograms; each with its images."""
    path = product.metadata.path
    bands = [band for band in map(Band.parse, product.stored) if band]
    bands = [band for band in bands if band.polarisation in (polarisation, None)]
    images = [band for band in bands if not band.is_interferogram]
    interferograms = [band for band in bands if band.is_interferogram]
    if not bands:
        raise SartomoError(
            f"{path} has no complex bands with dates, such as i_VV_mst_14Jun2016. Give a "
            "coregistered stack of SLCs, or its interferograms with their i and q bands."
        )
    bands = images if len(images) > len(interferograms) else interferograms
    members = [_images_of(band, product.metadata) for band in bands]
    keys = [tuple(each) for each in members]
    if twins := [band.name for band, key in zip(bands, keys) if keys.count(key) > 1]:
        raise SartomoError(
            f"{path} has several bands of the same image: {', '.join(twins[:4])}. Keep one swath, "
            "or merge the swaths with TOPSAR-Merge."
        )
    return dict(zip(bands, members))


def _images_of(band: Band, metadata: Metadata) -> dict[ImageKey, Image]:
    """The band's image, or the two of its pair."""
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
    dates = [image.date for image in metadata.images]
    return {(dates[n], dates[:n].count(dates[n])): metadata.images[n] for n in found}
