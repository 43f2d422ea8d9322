"""From a table and settings to a stack that `write_stack` can stream to disk."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.acquisitions import Acquisitions
from ....solvers.geometry.resolution import rayleigh
from ...monitor import Monitor
from ...storage.fields import Field, NodeField, on_nodes
from ...storage.grid import Grid, Window
from ...storage.header import Header
from ...storage.stack import Stack
from ...tables.columns import COLUMNS
from ...tables.table import Table
from ..reading.catalogue import Band, Bands, Catalogue, patches
from . import wavenumbers
from .band_finder import Matcher
from .listing import Listing, read_listing
from .location import control_point_fields, raster_fields
from .radar import read_radar
from .supplement import CONJUGATIONS, Settings

PLAUSIBLE_RESOLUTION = (0.2, 3000.0)  # m
PLAUSIBLE_TEMPERATURE = (-90.0, 70.0)  # °C


@dataclass(frozen=True)
class _Samples:
    """Reads the flattened complex bands in our convention."""

    complex_or_i: Bands
    q: Bands | None
    # Added to the phase of the files as they are.
    phase: Bands | None
    conjugate: bool

    def __call__(self, window: Window) -> np.ndarray:
        values = self.complex_or_i(window)
        if self.q:
            # Read as real, so that no-data in either part blanks the sample.
            values = values.astype(np.complex64)
            values.imag = self.q(window)
        if self.phase:
            values *= np.exp(1j * self.phase(window))
        return values.conj() if self.conjugate else values


def build_stack(table: Table, settings: Settings, monitor: Monitor) -> tuple[Stack, list[str]]:
    """The stack, and the files that it will read."""
    listing, catalogue = read_listing(table, monitor), Catalogue(monitor)
    matcher = Matcher(table, listing.row_dates, catalogue, monitor)
    images = matcher.images(settings.layers)
    q, phase, kz = (
        _real_bands(listing, matcher, catalogue, part, images) for part in ("q", "phase", "kz")
    )
    images = [images[row] for row in listing.rows]
    _check_images(images, q, catalogue)
    helpers = [band.path for part in (q, phase, kz) if part for band in part.bands if band]
    paths = [band.path for band in images]
    grid = catalogue.shared_grid([*paths, *helpers, *settings.geometry.values()])

    fields = raster_fields(settings.geometry, grid, catalogue, monitor)
    if (
        not grid.has_crs
        and not fields.keys() & {"latitude", "height"}
        and settings.surface != "DEM"
    ):
        fields.update(control_point_fields(paths[0], grid, monitor))
    radar = read_radar(table, settings, monitor)
    if "incidence" in fields and radar.incidence is None:
        angles = on_nodes(fields["incidence"], grid, 17, 17).values
        radar = replace(radar, incidence=float(np.median(angles[angles > 0])))
    for name, value in (("incidence", radar.incidence), ("look_azimuth", settings.look_azimuth)):
        if value is not None:
            fields.setdefault(name, NodeField.constant(value))

    if kz:
        found = wavenumbers.from_rasters(listing, kz, grid, monitor)
    else:
        found = wavenumbers.from_columns(listing, radar, monitor)
    sign = -1 if settings.mirror else 1
    if found.field:
        fields["kz"] = _scaled(found.field, sign)
    header = Header(
        _acquisitions(listing, sign * found.centre, radar.wavelength, monitor),
        listing.pairs,
        found.own_kz,
        settings.surface,
        settings.vertical_datum,
        origin=_origin(listing, settings, radar.slant_range, bool(phase)),
    )
    # An image's flattening phase is added; an interferogram's is what must be taken out.
    if phase and bool(listing.pairs) != settings.negate_phase:
        phase = replace(phase, scale=-phase.scale)
    conjugate = bool(listing.pairs) and CONJUGATIONS[settings.conjugation]
    samples = _Samples(Bands(images, np.float32 if q else np.complex64), q, phase, conjugate)
    _check_contents(samples, grid, header, monitor)
    _report(header, grid, table, monitor)
    return Stack(header, grid, samples, fields), catalogue.files


def _scaled(field: Field, factor: float) -> Field:
    return lambda window: factor * field(window)


def _real_bands(
    listing: Listing, matcher: Matcher, catalogue: Catalogue, part: str, images: Sequence[Band]
) -> Bands | None:
    """The rasters of the columns `<part>_file` and `<part>_band`, if the table has them."""
    table, files, numbers = listing.table, f"{part}_file", f"{part}_band"
    has_files = table.has(files) and any(table.texts(files))
    if not has_files and not (table.has(numbers) and any(table.texts(numbers))):
        return None
    bands = matcher.column(files, numbers, paths=() if has_files else [b.path for b in images])
    empty = [row for row, band in enumerate(bands) if band is None]
    # The reference image has neither a baseline nor a flattening phase.
    allowed = 0 if part == "q" or listing.pairs else 1
    if len(empty) > allowed:
        exception = "; only the reference image may go without" if allowed else ""
        raise table.error(empty[allowed], f"'{files}' is empty. Fill it in{exception}")
    for row, (band, image) in enumerate(zip(bands, images)):
        if band == image:
            raise table.error(row, f"'{files}' and '{numbers}' name the image itself. Correct them")
    catalogue.require_real(bands, f"'{files}'")
    scale = table.conversion(files)[0] if has_files and part != "q" else 1.0
    dtype = np.float32 if part == "q" else np.float64
    return Bands([bands[row] for row in listing.rows], dtype, scale)


def _check_images(images: Sequence[Band], q: Bands | None, catalogue: Catalogue) -> None:
    if q:
        catalogue.require_real(images, "the I part")
        return
    for band in images:
        if not catalogue.is_complex(band):
            raise SartomoError(
                f"Band {band.number} of {band.path} is real-valued, so it has no phase. Give "
                "complex images, or name the Q part in a column 'q_file' or 'q_band'."
            )


def _check_contents(samples: _Samples, grid: Grid, header: Header, monitor: Monitor) -> None:
    """Slips that would invert to plausible heights: a copied file, and amplitudes alone."""
    unflattened = replace(samples, phase=None)
    values = np.nan_to_num([unflattened(window) for window in patches(grid)[1:-1] or patches(grid)])
    firsts: dict[int, str] = {}
    without_phase = []
    for name, band in zip(header.band_names, np.moveaxis(values, 1, 0)):
        if band.any() and (first := firsts.setdefault(hash(band.tobytes()), name)) != name:
            monitor.warn(f"{first} and {name} seem to be the same raster. Check their files.")
        if band.any() and not band.imag.any() and (band.real >= 0).all():
            without_phase.append(name)
    # Images that were made from interferograms have a reference without phase.
    if len(without_phase) > 1:
        monitor.warn(
            f"{', '.join(without_phase[:5])} seem to hold amplitudes without a phase. Give the "
            "complex rasters."
        )


def _acquisitions(
    listing: Listing, kz: np.ndarray, wavelength: float | None, monitor: Monitor
) -> Acquisitions:
    table, temperatures = listing.table, None
    column = "reference_temperature" if listing.pairs else "temperature"
    if table.has(column) and any(table.texts(column)):
        temperatures = listing.per_image("temperature")
        low, high = PLAUSIBLE_TEMPERATURE
        if temperatures.min() < low or temperatures.max() > high:
            raise SartomoError(
                f"{table.source}: temperatures from {temperatures.min():g} to "
                f"{temperatures.max():g} °C are implausible. Give them in °C, or add (K) or (F) "
                "to the heading."
            )
    try:
        images = Acquisitions(kz, listing.dates, wavelength, temperatures, listing.names)
    except SartomoError as error:
        raise SartomoError(f"{table.source}: {error}") from None
    if listing.pairs and np.abs(listing.pairs.differences(kz)).max() < 1e-9:
        raise SartomoError(f"{table.source}: all baselines are equal within pairs. Check them.")
    if not PLAUSIBLE_RESOLUTION[0] < rayleigh(kz) < PLAUSIBLE_RESOLUTION[1]:
        monitor.warn(
            f"A height resolution of {rayleigh(kz):.3g} m is implausible. Check that baselines "
            "and slant range are in metres, and kz in rad/m."
        )
    if max(listing.dates) > dt.date.today():
        monitor.warn(f"The date {max(listing.dates)} is in the future. Check the dates.")
    return images


def _origin(
    listing: Listing, settings: Settings, slant_range: float | None, has_phase: bool
) -> dict[str, Any]:
    return {
        "algorithm": "buildstack",
        "table": listing.table.source,
        "slant_range": slant_range,
        "flattening": "phase rasters" if has_phase else "already applied",
        "conjugation": settings.conjugation if listing.pairs else None,
        "bistatic": [listing.names[image] for image in listing.transmitters],
        "mirrored": settings.mirror,
    }


def _report(header: Header, grid: Grid, table: Table, monitor: Monitor) -> None:
    images, origin = header.acquisitions, header.origin
    paired = f"{len(header.pairs)} interferograms of " if header.pairs else ""
    monitor.info(
        f"{paired}{len(images)} images from {images.dates[0]} to {images.dates[-1]}, "
        f"{grid.rows} rows × {grid.cols} columns."
    )
    if header.pairs:
        monitor.info(f"The interferograms are taken as {origin['conjugation'].lower()}.")
    if origin["flattening"] == "already applied":
        monitor.info("The rasters are taken as flattened: free of the flat-earth phase.")
    if origin["mirrored"]:
        monitor.info("Heights are mirrored: every kz has its sign changed.")
    if images.wavelength is None:
        monitor.info("Without a wavelength, this stack gives heights but not motion.")
    if table.code_page_is_guessed and not "".join(images.names).isascii():
        monitor.warn("The table is not UTF-8. Its names are read as Western European; check them.")
    unknown = [
        text for text, heading in zip(table.header, table.headings) if heading.name not in COLUMNS
    ]
    if any(unknown):
        monitor.info(f"Columns that are not used: {', '.join(filter(None, unknown))[:300]}.")
