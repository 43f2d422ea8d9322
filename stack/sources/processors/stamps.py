"""SNAP's StaMPS export: GAMMA-like files whose headers cannot be taken at their word.

Every .par file has the reference's date and orbit, times that are halved, and pixel spacings that
are rounded. The SLCs are not flattened, but the interferograms show what SNAP took out of them.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import blaming
from ...storage.fields import Field, node_positions, sample
from ...storage.grid import Grid, Window
from ...storage.integrity import count_wild
from ..choices import AUTO, Choices
from ..description import DEM, ELLIPSOID, NONE, Description, Flattening, View, Viewer
from ..reading.files import Files, RawRaster, as_heights, as_positions, listing, roots_of
from ..reading.headers import Entries, dates_in_name
from ..viewing.orbits import Orbit, Sight, Track, to_points
from ..viewing.polynomials import fit_nodes
from . import parfile

FOLDERS = ("rslc", "diff0", "geo", "dem")
# Sentinel-1's IW mode is known by its line time, and always has this range spacing.
IW_LINE_TIME, IW_RANGE_SPACING = 0.0020555563, 2.329562
PATCH, LAG = 48, 4
REMEDY = "Run StaMPS Export again, or import SNAP's .dim file instead."


def find(path: Path) -> Path | None:
    for root in roots_of(path, FOLDERS, 2):
        pars = map(Entries.read, listing(root / "rslc", "*.rslc.par"))
        # The first that is whole tells.
        par = next((par for par in pars if "near_range_slc" in par), None)
        if par and (
            "azimuth_angle" not in par or par.text("near_range_slc") == par.text("far_range_slc")
        ):
            return root
    return None


def describe(root: Path, choices: Choices, files: Files) -> Description:
    # By either file, so that a date which has lost one is missed aloud.
    names = [file.with_suffix("") for file in listing(root / "rslc", "*.rslc.par")]
    names += listing(root / "rslc", "*.rslc")
    slcs = {dates[0]: file for file in names if (dates := dates_in_name(file))}
    found = sorted(slcs)
    dates = [found[index] for index in choices.kept(found, root)]
    named = [date for file in listing(root / "diff0", "*.base") for date in dates_in_name(file)]
    reference = named[0] if named else parfile.date_of(files.entries(Path(f"{names[0]}.par")))
    if reference not in slcs:
        raise SartomoError(f"{root / 'rslc'} lacks the reference image of {reference}. {REMEDY}")
    par = files.entries(Path(f"{slcs[reference]}.par"))
    grid, wavelength = parfile.grid_of(par), parfile.wavelength_of(par)
    stems = {date: root / "diff0" / f"{reference:%Y%m%d}_{date:%Y%m%d}" for date in dates}
    stems.pop(reference, None)
    dem, positions = _geometry(root, grid, files)
    track = _track(par, dem, positions, files)

    def image(date: dt.date) -> Field:
        return files.raw(slcs[date], grid, _part(slcs[date], grid), 2)

    reference_image = image(reference)
    pairs: list[tuple[Field, Field] | None] = []
    for date in dates:
        with blaming(date):
            stem = stems.get(date)
            pairs.append((image(date), _interferogram(stem, grid, files)) if stem else None)
    view = _viewer(track, par, dates, stems, files)
    flattening = Flattening(choices.flattened, "")
    if choices.flattened == AUTO:
        flattening = _flattening(
            reference_image, pairs, grid, dem, lambda *at: view(*at).kz(wavelength), files
        )

    def flattened(window: Window) -> np.ndarray:
        first = reference_image(window)
        return files.stacked(lambda n: partial(_flattened, first, pairs[n]), dates)(window)

    return Description(
        "SNAP's StaMPS export",
        root,
        grid,
        dates,
        wavelength,
        flattened,
        flattening,
        view,
        "the .base files, whose third component points up",
        locate=track.locate,
        dem=dem,
        positions=positions,
    )


def _interferogram(stem: Path, grid: Grid, files: Files) -> Field:
    if not stem.with_suffix(".diff").is_file():
        raise SartomoError(
            f"{stem}.diff is missing. The export's images are not flattened and lack their own "
            f"orbits, so without it there is nothing to flatten that date from. {REMEDY}"
        )
    return files.raw(stem.with_suffix(".diff"), grid, "f4", 2)


def _part(path: Path, grid: Grid) -> str:
    """The headers say FCOMPLEX for all, but a reference that SNAP did not resample may be short."""
    if not path.is_file() or path.stat().st_size != 4 * grid.window.size:
        return "f4"
    # Half a file of floats has this size too, but shorts make no sense as floats.
    values = RawRaster(path, grid, np.dtype(">f4"), 1).some_parts()
    return "i2" if count_wild(values) > np.count_nonzero(values) / 2 else "f4"


def _flattened(first: np.ndarray, pair: tuple[Field, Field] | None, window: Window) -> np.ndarray:
    """A secondary's amplitude with the phase of reference·conj(interferogram)."""
    if not pair:
        return first
    phases = first * pair[1](window).conj()
    size = np.abs(phases)
    return phases * (np.abs(pair[0](window)) / np.where(size > 0, size, np.inf))


def _geometry(root: Path, grid: Grid, files: Files) -> tuple[Field | None, Field | None]:
    dem, latitude, longitude = (
        next((files.raw(file, grid, "f4", 1) for file in listing(root / "geo", pattern)), None)
        for pattern in ("elevation*.rdc", "*.lat", "*.lon")
    )
    positions = as_positions(latitude, longitude) if latitude and longitude else None
    return as_heights(dem) if dem else None, positions


def _track(par: Entries, dem: Field | None, positions: Field | None, files: Files) -> Track:
    vectors, grid = parfile.state_vectors(par), parfile.grid_of(par)
    # SNAP counts half a day's seconds to a day. The distance flown shows whether it did here.
    flown = np.linalg.norm(vectors.positions[1] - vectors.positions[0])
    expected = np.linalg.norm(vectors.velocities[0]) * (vectors.times[1] - vectors.times[0])
    scale = 2 if flown > 1.5 * expected else 1
    first, step = scale * par.number("start_time"), par.number("azimuth_line_time", 1e-7, 10)
    orbit = Orbit(vectors._replace(times=scale * vectors.times), first + grid.rows / 2 * step)
    centre = [
        np.array([par.number(f"center_{name}", -360, 360)]) for name in ("latitude", "longitude")
    ]
    sight = Sight(orbit, to_points(centre[0], centre[1], np.zeros(1)))
    right = np.cross(orbit.at(np.array([first]), 1), sight.sensor)
    near, rounded = par.number("near_range_slc", 1, 5e7), par.number("range_pixel_spacing", 0, 1e4)
    track = Track(orbit, first, step, near, rounded, bool(np.sum(right * sight.direction) > 0))
    if rounded != round(rounded):
        return track
    if rounded == round(IW_RANGE_SPACING) and abs(step - IW_LINE_TIME) < 1e-8:
        return replace(track, range_spacing=IW_RANGE_SPACING)
    rows, cols = fit_nodes(grid.window)
    heights = sample(dem, rows, cols)[0] if dem else np.full(len(rows), np.nan)
    if positions:
        latitude, longitude = sample(positions, rows, cols)
        ranges = Sight(orbit, to_points(latitude, longitude, heights)).range
        known = np.isfinite(ranges)
        if len(np.unique(cols[known])) > 1:
            return replace(track, range_spacing=np.polyfit(cols[known], ranges[known], 1)[0])
    height = np.nan_to_num(heights[[len(heights) // 2]])
    middle = Sight(orbit, to_points(centre[0], centre[1], height)).range[0]
    spacing = np.clip((middle - near) / (grid.cols / 2), max(rounded - 0.5, 0.1), rounded + 0.5)
    files.monitor.warn(
        f"The export rounds the range spacing and has no .lat and .lon files, so it is estimated "
        f"as {spacing:.3f} m. Geocoded positions are approximate; SNAP's .dim gives exact ones."
    )
    return replace(track, range_spacing=float(spacing))


def _viewer(
    track: Track,
    par: Entries,
    dates: Sequence[dt.date],
    stems: Mapping[dt.date, Path],
    files: Files,
) -> Viewer:
    middle, prf = (parfile.grid_of(par).rows - 1) / 2, par.number("prf", 1, 1e6)
    # Per image, the level and the upward component, and their change from row to row.
    parts, rates = np.zeros((2, len(dates), 2, 1))
    for date, stem in stems.items():
        with blaming(date):
            index, base = dates.index(date), files.entries(stem.with_suffix(".base"))
            parts[index, :, 0] = base.numbers("initial_baseline(TCN)", 3, -3e4, 3e4)[1:]
            rates[index, :, 0] = np.divide(base.numbers("initial_baseline_rate", 3)[1:], prf)

    def view(rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> View:
        sight = track.sight(rows, cols, heights)
        level, upward = np.moveaxis(parts + rates * (rows - middle), 1, 0)
        return sight.view(level * np.cos(sight.look_angle) + upward * np.sin(sight.look_angle))

    return view


def _flattening(
    reference_image: Field,
    pairs: Sequence[tuple[Field, Field] | None],
    grid: Grid,
    dem: Field | None,
    kz_at: Callable[..., np.ndarray],
    files: Files,
) -> Flattening:
    """What SNAP took out, which is reference·conj(secondary)·conj(interferogram).

    Within a patch the flat-earth phase is a plane, so its steps are all equal. Those of a
    topographic phase are equal only once the DEM's part is put back.
    """
    misfits, turned, count = np.zeros(2), 0.0, 0
    for row in node_positions(max(grid.rows - PATCH, 0) + 1, 4):
        for col in node_positions(max(grid.cols - PATCH, 0) + 1, 4):
            files.monitor.check()
            patch = grid.window.overlap(Window(int(row), int(col), PATCH, PATCH))
            kz = kz_at(np.array([row]), np.array([col]), np.zeros(1))[:, 0]
            image = max(range(len(pairs)), key=lambda n: abs(kz[n]) if pairs[n] else -1)
            secondary, interferogram = (layer(patch)[0] for layer in pairs[image] or ())
            removed = (
                reference_image(patch)[0].astype(complex)
                * (secondary * interferogram.astype(complex)).conj()
            )
            removed /= np.abs(removed)
            relief = np.exp(1j * kz[image] * dem(patch)[0]) if dem else 1
            removed[np.isnan(removed * relief)] = np.nan
            misfits += [_unevenness(removed), _unevenness(removed * relief)]
            turned += np.nansum(np.abs(removed - 1))
            count += np.count_nonzero(np.isfinite(removed))
    if count and turned < 1e-3 * count:
        return Flattening(NONE, "its interferograms have nothing removed")
    if misfits.min() > 0.05 * count:
        files.monitor.warn(
            "The interferograms seem filtered, which blurs heights. Prefer raw ones."
        )
    elif misfits[0] < misfits[1] / 2:
        return Flattening(ELLIPSOID, "by the phase that SNAP removed, which ignores the DEM")
    elif misfits[1] < misfits[0] / 2:
        return Flattening(DEM, "by the phase that SNAP removed, which follows the DEM")
    files.monitor.warn(
        "The export does not show whether SNAP removed the topographic phase. That is assumed, as "
        "StaMPS needs it. If it is wrong, set FLATTENED to Ellipsoid."
    )
    return Flattening(DEM, "assumed")


def _unevenness(phasors: np.ndarray) -> float:
    """Zero for a plane of phase; about the number of pixels for noise."""
    total = 0.0
    for values in (phasors, phasors.T):
        steps = values[LAG:] * values[:-LAG].conj()
        total += np.count_nonzero(np.isfinite(steps)) - abs(np.nansum(steps))
    return total / 2
