"""LiCSAR: a folder per pair of geocoded Sentinel-1 phases, as LiCSBAS downloads them into GEOC."""

from __future__ import annotations

import datetime as dt
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import DateError, blaming
from ...storage.fields import Field, NodeField
from ..choices import Choices
from ..description import DEM, LIGHT_SPEED, UNKNOWN, Description, Flattening, View
from ..reading.catalogue import Band, Bands, Catalogue
from ..reading.files import Files, as_heights, listing
from ..reading.headers import Entries, dates_in_name, parse_date
from ..reading.phases import phasors
from ..viewing.angles import Angles, ranges_from_incidence
from ..viewing.orbits import baseline_in

PAIR = "[12]???????_[12]???????"
# In order of preference: the others are filtered.
PHASES = ("diff_unfiltered_pha", "unw", "diff_pha")
WAVELENGTH = LIGHT_SPEED / 5.405e9
# Sentinel-1's slant range at one incidence. It holds to 2 % at any latitude.
USUAL_INCIDENCE, USUAL_RANGE = 39.3, 878_000.0


def find(path: Path) -> Path | None:
    """The folder with the pairs' folders."""
    options = [path, path / "GEOC", path / "interferograms"]
    if path.is_file() or path.match(PAIR):
        options += list(path.parents)[:2]
    return next((folder for folder in options if listing(folder, f"{PAIR}/*.geo.*.tif")), None)


def _frame_file(root: Path, pattern: str) -> Path | None:
    """The portal keeps the frame's files in a folder beside the pairs'."""
    found = listing(root, pattern) + listing(root.parent / "metadata", pattern)
    return found[0] if found else None


def describe(root: Path, choices: Choices, files: Files) -> Description:
    folders = [each for each in listing(root, PAIR) if len(dates_in_name(each)) == 2]
    phases = [file for folder in folders if (file := _phase_file(folder))]
    if lacking := [folder.name for folder in folders if not _phase_file(folder)]:
        files.monitor.warn(f"Left out, as they have no phase file: {', '.join(lacking[:20])}.")
    if any(PHASES[0] not in file.name for file in phases):
        files.monitor.info(f"These phases are filtered, which blurs heights. {PHASES[0]} is not.")
    dates, pairs, kept = choices.kept_pairs([dates_in_name(f.parent) for f in phases], root)
    lengths, catalogue = _baselines(root, dates, files), Catalogue(files)
    with blaming(dates[pairs[0][1]]):
        grid = catalogue[str(phases[kept[0]])].grid

    def raster(path: Path) -> Field:
        catalogue.require_real([Band(str(path), 1)], "a LiCSAR raster")
        catalogue.shared_grid([str(phases[kept[0]]), str(path)])
        return Bands([Band(str(path), 1)])

    def layer(index: int) -> Field:
        phase = raster(phases[kept[index]])
        return lambda window: phasors(phase(window))

    east, north, up, heights = (
        raster(file) if (file := _frame_file(root, f"*.geo.{name}.tif")) else None
        for name in ("E", "N", "U", "hgt")
    )
    metadata = _metadata(root, files)
    if east and north and up:
        # The vector points at the sensor, and is 0 outside the frame.
        angles = Angles(
            lambda window: np.degrees(np.arccos(up(window))) % 90,
            lambda window: np.degrees(np.arctan2(-east(window), north(window))),
        )
    else:
        incidence, heading = metadata.number("avg_incidence_angle"), metadata.number("heading")
        angles = Angles(NodeField.constant(incidence), NodeField.constant(90 - heading))
    known = _known_range(metadata, files)

    def view(rows: np.ndarray, cols: np.ndarray, _: np.ndarray) -> View:
        incidence, azimuth = angles.at(rows, cols)
        baselines = np.outer(lengths, np.ones(len(rows)))
        return View(baselines, ranges_from_incidence(incidence, *known), incidence, azimuth)

    return Description(
        "LiCSAR",
        root,
        grid,
        dates,
        choices.wavelength or WAVELENGTH,
        files.stacked(layer, [dates[second] for _, second in pairs]),
        Flattening(DEM, "as LiCSAR makes its interferograms"),
        view,
        "the file 'baselines', which gives one value for the frame",
        pairs,
        dem=as_heights(heights) if heights else None,
        has_amplitudes=False,
        vertical_datum=UNKNOWN,
    )


def _phase_file(folder: Path) -> Path | None:
    options = (folder / f"{folder.name}.geo.{kind}.tif" for kind in PHASES)
    return next((file for file in options if file.is_file()), None)


def _metadata(root: Path, files: Files) -> Entries:
    path = _frame_file(root, "metadata.txt")
    lines = files.text(path).splitlines() if path else []
    return Entries(path or root / "metadata.txt", (line.partition("=")[::2] for line in lines))


def _known_range(metadata: Entries, files: Files) -> tuple[float, float]:
    """An incidence, and the slant range there."""
    # The second was written wrongly for some frames, and the first added to mend that.
    for name in ("centre_range_ok_m", "centre_range_m"):
        if name in metadata and "avg_incidence_angle" in metadata:
            return metadata.number("avg_incidence_angle", 2, 89), metadata.number(name, 1e5, 5e7)
    files.monitor.info("Without metadata.txt, Sentinel-1's usual slant range is assumed.")
    return USUAL_INCIDENCE, USUAL_RANGE


def _baselines(root: Path, dates: list[dt.date], files: Files) -> list[float]:
    """Lines of reference, date, baseline and days; or the older form with nine columns."""
    path, texts = _frame_file(root, "baselines"), {}
    if not path:
        raise SartomoError(
            f"{root} has no file 'baselines'. Download it with the frame's metadata."
        )
    for words in map(str.split, files.text(path).splitlines()):
        if len(words) == 4:
            texts.update({parse_date(words[0]): "0", parse_date(words[1]): words[2]})
        elif len(words) == 9:
            texts.update({parse_date(words[1]): words[7], parse_date(words[2]): words[8]})
    lengths = []
    for date in dates:
        if date not in texts:
            raise DateError(f"{path} has no baseline for {date}. Download it again.", date)
        with blaming(date):
            lengths.append(baseline_in(path, str(date), texts[date]))
    return lengths
