"""GAMMA: coregistered SLCs with a .par file each, in a folder or listed in an SLC_tab."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import blaming
from ...storage.fields import Field
from ...storage.grid import Grid
from ..choices import AUTO, POLARISATIONS, Choices
from ..description import DEM, NONE, Description, Flattening
from ..reading.files import Files, as_heights, check_size, listing
from ..reading.headers import Entries, dates_in_name
from ..viewing.orbits import Formation, Orbit, Track
from . import parfile

# Where parameter files are looked for, with resampled images before the originals.
LAYOUTS = (
    *(f"{folder}*.rslc.par" for folder in ("", "*/", "[rR][sS][lL][cC]*/*/")),
    *(f"{folder}*.slc.par" for folder in ("", "[rR][sS][lL][cC]*/", "[rR][sS][lL][cC]*/*/")),
    *(f"{folder}*slc.par" for folder in ("", "*/")),
)
HEIGHT_FILES = ("*.hgt", "*dem.rdc", "*rdc.dem", "*.dem_rdc", "*.rdc_dem")
PAIR_FILES = ("*.sim_unw", "*.base", "*.off", "*.diff")


def find(path: Path) -> Path | None:
    if path.name == "itab":
        path = path.parent
    if path.is_dir():
        return path if _parameter_files(path) or _tables(path) else None
    is_image = re.search(r"slc(\.par)?$", path.name) and _folder_of(path)
    return path if is_image or _is_table(path) else None


def _is_table(path: Path) -> bool:
    return bool(re.search(r"slc.*tab|_tab$", path.name.lower())) and path.is_file()


def _tables(folder: Path) -> list[Path]:
    """The folder's list of resampled SLCs, or else its list of SLCs."""
    found = [path for path in listing(folder, "*[tT][aA][bB]*") if _is_table(path)]
    names = {path.name.lower().removesuffix(".txt"): path for path in found}
    return [names[name] for name in ("rslc_tab", "slc_tab") if name in names][:1]


def _parameter_files(folder: Path) -> list[Path]:
    """Those of mosaics, where the bursts that they were made from lie beside them."""
    found = next((found for layout in LAYOUTS if (found := listing(folder, layout))), [])
    return [par for par in found if not _burst_header(par.with_suffix(""))] or found


def _burst_header(data: Path) -> Path | None:
    """The TOPS_par file of a Sentinel-1 swath whose bursts are not joined."""
    stems = [data.name, data.stem] if re.search(r"iw\d", data.name.lower()) else [data.name]
    names = (f"{stem}.{ending}" for stem in stems for ending in ("tops_par", "TOPS_par"))
    return next((data.parent / name for name in names if _is_file(data.parent / name)), None)


def _check_is_mosaic(data: Path, files: Files) -> None:
    """Bursts overlap, so their rows do not follow one another in time."""
    header = _burst_header(data)
    if header and files.entries(header).text("number_of_bursts") != "1":
        raise SartomoError(
            f"{data} holds separate Sentinel-1 bursts, as {header.name} shows. Join them with "
            "SLC_mosaic_S1_TOPS, and import the mosaics."
        )


def _folder_of(image: Path) -> Path | None:
    """The folder with all dates; each date may have one of its own."""
    folder = image.parent.parent if dates_in_name(image.parent) else image.parent
    for candidate in (image.parent, folder):
        if len(_parameter_files(candidate)) > 1:
            return candidate
    return image.parent if _parameter_files(image.parent) else None


def _listed(table: Path, files: Files) -> list[tuple[Path, Path]]:
    def located(name: str) -> Path:
        # Paths count from wherever GAMMA ran, and the folder may have moved since.
        parts = Path(name.replace("\\", "/")).parts
        tails = [Path(*parts[start:]) for start in range(len(parts))][-6:]
        options = [base / tail for tail in tails for base in (table.parent, table.parent.parent)]
        return next(
            (path for path in (*options, Path(name)) if _is_file(path)), table.parent / name
        )

    lines = [line.partition("#")[0].split() for line in files.text(table).splitlines()]
    if any(len(words) == 1 for words in lines):
        raise SartomoError(f"Each line of {table} must name an SLC and its .par file. Correct it.")
    return [(located(words[0]), located(words[1])) for words in lines if words]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the file system
        return False


def _images(path: Path, files: Files) -> tuple[Path, list[tuple[Path, Path]]]:
    """The stack's folder, and each image's data and parameter files."""
    if _is_table(path):
        return path.parent, _listed(path, files)
    folder = path if path.is_dir() else _folder_of(path) or path.parent
    pars, tables = _parameter_files(folder), _tables(folder)
    # Sentinel-1 processing leaves tables that list the swaths of one date.
    tables = [table for table in tables if not pars or "tops_par" not in files.text(table).lower()]
    is_resampled = bool(pars) and pars[0].name.endswith(".rslc.par")
    if tables and (tables[0].name.lower().startswith("r") or not is_resampled):
        return folder, _listed(tables[0], files)
    if is_resampled:
        # The reference is not resampled, so it may lie there under its first name.
        stems = {par.name.removesuffix(".rslc.par") for par in pars}
        originals = listing(pars[0].parent, "*.slc.par")
        others = [par for par in originals if par.name.removesuffix(".slc.par") not in stems]
        others = [par for par in others if not _burst_header(par.with_suffix(""))]
        pars += others if len(others) == 1 else []
        # An image that has lost its parameter file must be missed aloud.
        mosaics = [data for data in listing(pars[0].parent, "*.rslc") if not _burst_header(data)]
        pars = sorted({*pars, *(Path(f"{data}.par") for data in mosaics)})
    return folder, [(par.with_suffix(""), par) for par in pars]


def _polarisation(path: Path) -> str | None:
    words = re.split(r"[^A-Z]+", path.name.upper())
    return next((word for word in words if word in POLARISATIONS), None)


def describe(path: Path, choices: Choices, files: Files) -> Description:
    folder, images = _images(path, files)
    found = [_polarisation(data) for data, _ in images]
    chosen = choices.choose_polarisation(found, path, files.monitor)
    images = [image for image, name in zip(images, found) if name in (chosen, None)]
    if not any(re.search(r"rslc|^r\d", f"{d.name} {d.parent.name}".lower()) for d, _ in images):
        files.monitor.warn("No image is named as resampled (.rslc). They must be coregistered.")
    dates = [_date(par, choices, files) for _, par in images]
    kept = choices.kept(dates, path)
    # Companion files lie beside the images' folder as often as within it.
    home = folder.parent if folder.name.lower().startswith(("rslc", "slc")) else folder
    first = _reference(path, home, images, dates, files)
    reference = files.entries(images[first][1])
    grid, track = parfile.grid_of(reference), track_of(reference, files)
    orbits = []
    layers = []
    for index in kept:
        with blaming(dates[index]):
            data, par = images[index][0], files.entries(images[index][1])
            _check_is_mosaic(data, files)
            check_size(par.path, parfile.grid_of(par), grid)
            orbits.append(parfile.state_vectors(par, dates[index]))
            layers.append(parfile.samples(data, par, files))
    formation = Formation(track, orbits, grid.rows)
    heights = _companions(home, HEIGHT_FILES, grid)
    files.monitor.info(
        f"Heights: {heights[0]}, taken as above the ellipsoid."
        if heights
        else "There is no DEM in radar geometry at the images' size (*.hgt, *dem.rdc, *rdc.dem)."
    )
    flattening = Flattening(NONE, "GAMMA's resampling removes no phase")
    phases = _simulated_phases(home, grid, dates[first], [dates[n] for n in kept])
    if phases and heights and choices.flattened == AUTO:
        flattening = Flattening(DEM, "once GAMMA's simulated phases, *.sim_unw, are applied")

    def layer(index: int) -> Field:
        if flattening.surface == NONE or not (file := phases[index]):
            return layers[index]
        phase = files.raw(file, grid, "f4", 1)
        return lambda window: layers[index](window) * np.exp(1j * phase(window))

    return Description(
        "GAMMA",
        path,
        grid,
        [dates[n] for n in kept],
        parfile.wavelength_of(reference),
        files.stacked(layer, [dates[n] for n in kept]),
        flattening,
        formation.view,
        "the orbits",
        range_differences=formation.range_differences,
        locate=track.locate,
        dem=as_heights(files.raw(heights[0], grid, "f4", 1)) if heights else None,
        polarisation=chosen,
    )


def _date(par: Path, choices: Choices, files: Files) -> dt.date:
    """By its name if the file cannot be read, so that it can still be left out."""
    named = next(reversed(dates_in_name(par)), None)
    try:
        with blaming(named):
            return parfile.date_of(files.entries(par))
    except SartomoError:
        if named and named in choices.excluded:
            return named
        raise


def track_of(par: Entries, files: Files) -> Track:
    if par.text("azimuth_deskew").upper() == "OFF":
        files.monitor.warn(
            f"{par.path.name} is not deskewed to zero Doppler, so positions will be shifted along "
            "the track."
        )
    first, step = par.number("start_time"), par.number("azimuth_line_time", 1e-7, 10)
    return Track(
        Orbit(parfile.state_vectors(par), first + parfile.grid_of(par).rows / 2 * step),
        first,
        step,
        par.number("near_range_slc", 1, 5e7),
        par.number("range_pixel_spacing", 1e-3, 1e4),
        par.number("azimuth_angle", -180, 180) > 0,
    )


def _nearby(home: Path, patterns: Sequence[str]) -> list[Path]:
    return [
        file for pattern in patterns for up in ("", "*/") for file in listing(home, up + pattern)
    ]


def _companions(home: Path, patterns: Sequence[str], grid: Grid) -> list[Path]:
    """Float rasters of the images' size. Multilooked ones are of no use here."""
    found = _nearby(home, patterns)
    return [
        file for file in found if file.is_file() and file.stat().st_size == 4 * grid.window.size
    ]


def _reference(
    path: Path, home: Path, images: Sequence[tuple[Path, Path]], dates: list[dt.date], files: Files
) -> int:
    """The image whose geometry all share. No parameter file says which it is."""
    originals = [n for n, (data, _) in enumerate(images) if data.suffix == ".slc"]
    hints = [{dates[n] for n in originals} if len(originals) == 1 else set()]
    for patterns in (HEIGHT_FILES, PAIR_FILES):
        names = [dates_in_name(file) for file in _nearby(home, patterns)]
        hints.append({named[0] for named in names if named})
    if _is_file(home / "itab"):
        lines = [line.partition("#")[0].split() for line in files.text(home / "itab").splitlines()]
        records = {words[0] for words in lines if words}
        hints.append({date for n, date in enumerate(dates, 1) if records == {str(n)}})
    hints.append({date for date, image in zip(dates, images) if path in image})
    for hint in hints:
        if len(hint) == 1 and (date := hint.pop()) in dates:
            files.monitor.info(f"The reference of the coregistration is taken to be {date}.")
            return dates.index(date)
    files.monitor.warn(
        f"Nothing names the reference of the coregistration, so {min(dates)} is assumed. A wrong "
        "one shifts positions by about the baseline. Give the reference's .par file as INPUT."
    )
    return dates.index(min(dates))


def _simulated_phases(
    home: Path, grid: Grid, reference: dt.date, dates: Sequence[dt.date]
) -> list[Path | None]:
    """Each image's <reference>_<secondary>.sim_unw; nothing unless every secondary has one."""
    found = {tuple(dates_in_name(file)): file for file in _companions(home, ["*.sim_unw"], grid)}
    phases = [found.get((reference, date)) for date in dates]
    is_whole = all(phase or date == reference for phase, date in zip(phases, dates))
    return phases if is_whole and len(set(dates)) == len(dates) else []
