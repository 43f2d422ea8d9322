"""SNAP's BEAM-DIMAP: a .dim file and a .data folder, of coregistered SLCs or interferograms.

snap2stamps writes one such product for each pair, in the folders coreg and ifg.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.dates_at_fault import DateError, blaming
from ...storage.fields import Field
from ..choices import Choices
from ..description import NONE, Description, Flattening
from ..reading.files import Files, as_heights, as_positions, listing
from ..reading.headers import dates_in_name
from ..viewing.orbits import Formation
from .snap_metadata import Image
from .snap_product import Band, ImageKey, Product, complex_bands

LATITUDES = ("orthorectifiedLat", "lat_band", "latitude", "lat")
LONGITUDES = ("orthorectifiedLon", "lon_band", "longitude", "lon")
PAIR_NAME = r"(\d{8})_\d{8}((?:_\w+)?)\.dim"


def find(path: Path) -> Path | None:
    if path.suffix.lower() == ".dim" and path.is_file():
        return path
    for folder in (path, *path.parents)[:3]:
        if folder.suffix == ".data" and folder.is_dir():
            return folder.with_suffix(".dim")
    for folder in (path, path / "coreg", path / "ifg"):
        found = listing(folder, "*.dim") if folder.is_dir() else []
        if len(found) > 1 and found != _pair_products(found[0]):
            names = ", ".join(file.name for file in found[:8])
            raise SartomoError(
                f"{folder} has {len(found)} SNAP products: {names}. Choose one .dim file; that of "
                "one pair stands for all pairs of its reference and swath."
            )
        if found:
            return found[0]
    return None


def _pair_products(path: Path) -> list[Path]:
    """Those named <reference>_<date>_<swath>.dim with the same reference and swath."""
    if not (named := re.fullmatch(PAIR_NAME, path.name)):
        return [path]
    found = listing(path.parent, f"{named[1]}_{'[0-9]' * 8}{named[2]}.dim")
    return [file for file in found if len(dates_in_name(file)) > 1] or [path]


def _products(path: Path, choices: Choices, files: Files) -> tuple[list[Product], Choices]:
    """The product, or those of all pairs; and the choices less the dates that this left out."""
    paths = _pair_products(path)
    if len(paths) == 1 or _has_many_dates(path):
        return [Product(path, files)], choices
    reference, dates = dates_in_name(path)[0], [dates_in_name(file)[1] for file in paths]
    choices.kept([reference, *dates], path.parent)
    products = []
    for file, date in zip(paths, dates):
        with blaming(date):
            if date not in choices.excluded:
                products.append(Product(file, files))
                if not products[-1].metadata.shares_grid(products[0].metadata):
                    raise SartomoError(
                        f"{file} covers other pixels than {products[0].metadata.path.name}. "
                        "Process all pairs with the same bursts and subset."
                    )
    files.monitor.info(f"Joining the {len(products)} products of pairs in {path.parent}.")
    return products, replace(choices, excluded={reference} & set(choices.excluded))


def _has_many_dates(path: Path) -> bool:
    """A whole stack may be named after its first and last date."""
    bands = (Band.parse(file.stem) for file in listing(path.with_suffix(".data"), "i_*.hdr"))
    return len({date for band in bands if band for date in band.dates}) > 2


def describe(path: Path, choices: Choices, files: Files) -> Description:
    products, choices = _products(path, choices, files)
    metadata = products[0].metadata
    grid, track = metadata.grid, metadata.track()
    named = {band.polarisation for band in map(Band.parse, products[0].stored) if band}
    polarisation = choices.choose_polarisation(named, path, files.monitor)
    images: dict[ImageKey, Image] = {}
    layers: dict[tuple[ImageKey, ...], tuple[Product, Band]] = {}
    for product in reversed(products):
        with blaming(product.metadata.images[-1].date if len(products) > 1 else None):
            for band, members in complex_bands(product, polarisation).items():
                images.update(members)
                layers[tuple(members)] = product, band
    keys = sorted(images)
    allowed = {keys[index] for index in choices.kept([date for date, _ in keys], path)}
    order = sorted(members for members in layers if set(members) <= allowed)
    if not order:
        raise SartomoError(f"Each interferogram of {path} has a date that is left out. Keep more.")
    used = sorted({key for members in order for key in members})
    dates = [date for date, _ in used]
    formation = Formation(track, [images[key].state_vectors() for key in used], grid.rows)
    flattening, pairs = Flattening(NONE, "SNAP's coregistration removes no phase"), None
    if any(len(members) > 1 for members in order):
        flattening = _flattening([layers[members] for members in order], files)
        pairs = [(used.index(first), used.index(second)) for first, second in order]
    dem, positions = _geometry(products[0], files)
    is_bistatic = metadata.entries.text("bistatic_stack") == "1"

    def samples(index: int) -> Field:
        product, band = layers[order[index]]
        return product.samples(band)

    return Description(
        "SNAP BEAM-DIMAP",
        path if len(products) == 1 else path.parent,
        grid,
        dates,
        metadata.wavelength,
        files.stacked(samples, [members[-1][0] for members in order]),
        flattening,
        formation.view,
        "the orbits",
        pairs,
        formation.range_differences,
        track.locate,
        dem,
        positions,
        metadata.mean_height,
        {n: dates.index(date) for n, date in enumerate(dates) if is_bistatic and date in dates[:n]},
        polarisation,
    )


def _flattening(layers: Sequence[tuple[Product, Band]], files: Files) -> Flattening:
    """What was removed from the interferograms. It must be the same in all products."""
    first, first_band = layers[0]
    found = first.metadata.interferogram_flattening(first_band.name, files.monitor)
    for product, band in layers:
        own = product.metadata.interferogram_flattening(band.name, Monitor())
        if own.surface != found.surface or not band.is_interferogram:
            problem = f"was not processed like {first.metadata.path.name}. Process all pairs alike."
            raise DateError(f"{product.metadata.path} {problem}", band.dates[-1])
    return found


def _geometry(product: Product, files: Files) -> tuple[Field | None, Field | None]:
    """The heights and positions. snap2stamps keeps those of coreg in ifg."""
    path = product.metadata.path
    twin = path.parent.parent / "ifg" / path.name
    if path.parent.name == "coreg" and "elevation" not in product.stored and twin.is_file():
        with blaming(product.metadata.images[-1].date):
            other = Product(twin, files)
        if other.metadata.shares_grid(product.metadata):
            product = other
    dem = product.real(["elevation", *(n for n in product.stored if n.startswith("elevation"))])
    latitude, longitude = product.real(LATITUDES), product.real(LONGITUDES)
    positions = as_positions(latitude, longitude) if latitude and longitude else None
    return as_heights(dem) if dem else None, positions
