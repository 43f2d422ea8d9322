"""From a table, and what the user says beside it, to the description of a stack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.fields import Field, NodeField, on_nodes
from ...storage.grid import Grid
from ...tables.columns import COLUMNS
from ...tables.table import Table
from ..description import DEM, Description, Flattening, Viewing
from ..reading.catalogue import Band, Bands, Catalogue, patches
from ..reading.files import Files, joined
from ..reading.phases import as_phasors
from . import wavenumbers
from .band_finder import BandFinder
from .listing import Listing, read_listing
from .location import control_point_fields, raster_fields
from .neighbours import flattening_of, geometry_beside
from .radar import read_radar
from .supplement import CONJUGATIONS, Supplement

PLAUSIBLE_TEMPERATURE = (-90.0, 70.0)  # °C


def describe_table(table: Table, supplement: Supplement, files: Files) -> Description:
    monitor, catalogue = files.monitor, Catalogue(files)
    listing = read_listing(table, monitor)
    finder = BandFinder(table, listing.row_dates, catalogue, monitor)
    images = finder.images(supplement.layers)
    q, phase, kz = (
        _real_bands(listing, finder, catalogue, part, images) for part in ("q", "phase", "kz")
    )
    images = [images[row] for row in listing.rows]
    has_amplitudes = _has_amplitudes(images, q, catalogue)
    paths = [band.path for band in images]
    paths += [band.path for part in (q, phase, kz) if part for band in part.bands if band]
    geometry = supplement.geometry
    if supplement.search_folder:
        geometry = geometry_beside(table, catalogue.shared_grid(paths), catalogue, monitor)
    grid = catalogue.shared_grid([*paths, *geometry.values()])

    fields = raster_fields(geometry, grid, catalogue, monitor)
    is_placed = grid.has_crs or fields.keys() & {"positions", "height"}
    if not is_placed and supplement.surface != DEM:
        fields.update(control_point_fields(paths[0], grid, monitor))
    dem, positions = fields.pop("height", None), fields.pop("positions", None)
    radar = read_radar(table, supplement, monitor)
    if "incidence" in fields and radar.incidence is None:
        angles = on_nodes(fields["incidence"], grid, 17, 17).values
        radar = replace(radar, incidence=float(np.median(angles[angles > 0])))
    for name, value in (("incidence", radar.incidence), ("look_azimuth", radar.look_azimuth)):
        if value is not None:
            fields.setdefault(name, NodeField.constant(value))
    if kz:
        found = wavenumbers.from_rasters(listing, kz, grid, monitor)
    else:
        found = wavenumbers.from_columns(listing, radar, monitor)
    if found.field:
        fields["kz"] = found.field

    if has_amplitudes:
        read = joined(Bands(images, np.float32), q) if q else Bands(images, np.complex64)
    else:
        read = as_phasors(Bands(images), images, grid, bool(listing.pairs), monitor)
    _check_contents(read, grid, listing.band_names, monitor)
    if phase:
        # An image's flattening phase is added; an interferogram's is what must be taken out.
        read = _turned(read, phase, -1 if bool(listing.pairs) != supplement.negate_phase else 1)
    basis = "by the phase rasters" if phase else "assumed: free of the flat-earth phase"
    flattening = Flattening(supplement.surface, basis)
    if supplement.search_folder and dem and "height" in geometry:
        band_kz = -listing.pairs.differences(found.centre) if listing.pairs else found.centre
        flattening = flattening_of(read, dem, band_kz, grid)
    _report_unused(listing, monitor)
    return Description(
        "Table",
        table.source,
        grid,
        listing.dates,
        radar.wavelength,
        read,
        flattening,
        Viewing(found.centre, radar.slant_range, fields),
        "the table",
        listing.pairs.pairs if listing.pairs else None,
        dem=dem,
        positions=positions,
        is_conjugated=bool(listing.pairs) and CONJUGATIONS[supplement.conjugation],
        names=listing.names,
        temperatures=_temperatures(listing),
        own_kz=found.own_kz,
        has_amplitudes=has_amplitudes,
        vertical_datum=supplement.vertical_datum,
        origin={
            "algorithm": "buildstack",
            "bistatic": [listing.names[image] for image in listing.transmitters],
        },
    )


def _turned(read: Field, phase: Field, sign: int) -> Field:
    return lambda window: (read(window) * np.exp(1j * sign * phase(window))).astype(np.complex64)


def _real_bands(
    listing: Listing, finder: BandFinder, catalogue: Catalogue, part: str, images: Sequence[Band]
) -> Bands | None:
    """The rasters of the columns `<part>_file` and `<part>_band`, if the table has them."""
    table, files, numbers = listing.table, f"{part}_file", f"{part}_band"
    has_files = table.has(files) and any(table.texts(files))
    if not has_files and not (table.has(numbers) and any(table.texts(numbers))):
        return None
    bands = finder.column(files, numbers, paths=() if has_files else [b.path for b in images])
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


def _has_amplitudes(images: Sequence[Band], q: Bands | None, catalogue: Catalogue) -> bool:
    """Real-valued rasters without a Q part are phases."""
    if q:
        catalogue.require_real(images, "the I part")
        return True
    real = [band for band in images if not catalogue.is_complex(band)]
    if 0 < len(real) < len(images):
        raise SartomoError(
            f"Band {real[0].number} of {real[0].path} is real-valued, and other images are "
            "complex. Give all as complex, all as phases, or all with a 'q_file' or 'q_band'."
        )
    return not real


def _check_contents(read: Field, grid: Grid, names: Sequence[str], monitor: Monitor) -> None:
    """Slips that would invert to plausible heights: a copied file, and amplitudes alone."""
    values = np.nan_to_num([read(window) for window in patches(grid)[1:-1] or patches(grid)])
    firsts: dict[int, str] = {}
    without_phase = []
    for name, band in zip(names, np.moveaxis(values, 1, 0)):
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


def _temperatures(listing: Listing) -> np.ndarray | None:
    table, column = listing.table, "reference_temperature" if listing.pairs else "temperature"
    if not (table.has(column) and any(table.texts(column))):
        return None
    temperatures, (low, high) = listing.per_image("temperature"), PLAUSIBLE_TEMPERATURE
    if temperatures.min() < low or temperatures.max() > high:
        raise SartomoError(
            f"{table.source}: temperatures from {temperatures.min():g} to {temperatures.max():g} "
            "°C are implausible. Give them in °C, or add (K) or (F) to the heading."
        )
    return temperatures


def _report_unused(listing: Listing, monitor: Monitor) -> None:
    table = listing.table
    if table.code_page_is_guessed and not "".join(listing.names).isascii():
        monitor.warn("The table is not UTF-8. Its names are read as Western European; check them.")
    unknown = [
        text for text, heading in zip(table.header, table.headings) if heading.name not in COLUMNS
    ]
    if any(unknown):
        monitor.info(f"Columns that are not used: {', '.join(filter(None, unknown))[:300]}.")
