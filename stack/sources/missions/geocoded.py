"""What OPERA and NISAR share: a file per date, on a map grid and flattened to a DEM."""

from __future__ import annotations

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np
from osgeo import ogr

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import DateError, blaming
from ...storage.earth import to_degrees, wrapped
from ...storage.fields import Field
from ...storage.grid import Grid
from ...storage.projection import DEGREES, Projection, system
from ...storage.rasters import gdal_errors
from ..choices import Choices
from ..crop import Extent
from ..description import DEM, Description, Flattening, View
from ..reading.files import Files, listing
from ..reading.hdf5 import Hdf5File
from ..reading.headers import AGAIN, parse_date
from ..viewing.orbits import Sight, StateVectors, to_points

# Bytes of a stack beyond which importing all of it is probably a slip.
LARGE = 5e9


class Granule(NamedTuple):
    """What a file's name tells."""

    path: Path
    # The burst or frame.
    place: str
    date: dt.date
    # Files of several modes do not stack.
    mode: str
    # Of a date's repeats, the last in this order is taken.
    rank: tuple[str, ...]


class Image(NamedTuple):
    """What a file holds."""

    grid: Grid
    wavelength: float
    orbit: StateVectors
    # By polarisation.
    samples: Mapping[str, Field]
    # WKT in degrees, "Left" or "Right", and the flags of flattening: "" where the file lacks one.
    footprint: str
    side: str
    flags: Sequence[str]


class Mission(NamedTuple):
    product: str
    # What a granule's place is called.
    unit: str
    parse: Callable[[Path], Granule | None]
    read: Callable[[Hdf5File], Image]

    def image(self, granule: Granule, files: Files) -> Image:
        with blaming(granule.date):
            return self.read(Hdf5File(granule.path, f"{self.product} file", files))


def hdf5_files(path: Path) -> list[Path]:
    """Those in a folder or beside a file. COMPASS makes a folder per burst, and in it per date."""
    folder = path if path.is_dir() else path.parents[bool(parse_date(path.parent.name))]
    return [file for depth in range(3) for file in listing(folder, "*/" * depth + "*.h5")]


def map_grid(file: Hdf5File, x_name: str, y_name: str, crs_name: str) -> Grid:
    """From the coordinates of the pixels' centres, and an EPSG code."""
    x, y, code = file.numbers(x_name, None), file.numbers(y_name, None), file.numbers(crs_name)
    across, down = (float(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in (x, y))
    for axis, step in ((x, across), (y, down)):
        if not step or not np.allclose(np.diff(axis), step, rtol=1e-3, atol=0):
            raise SartomoError(f"The coordinates in {file.path} are not evenly spaced. {AGAIN}")
    try:
        crs = system(f"EPSG:{code:.0f}").ExportToWkt()
    except SartomoError:
        raise SartomoError(f"{file.path} has the unknown EPSG code {code:g}. {AGAIN}") from None
    corner = float(x[0]) - across / 2, float(y[0]) - down / 2
    return Grid(len(y), len(x), (corner[0], across, 0.0, corner[1], 0.0, down), crs)


def describe_images(mission: Mission, path: Path, choices: Choices, files: Files) -> Description:
    """`path` is a folder, or one file that stands for all dates of its place."""
    granules = _one_a_date(_of_one_place(mission, path, choices.extent, files), files)
    granules = [granules[n] for n in choices.kept([each.date for each in granules], path)]
    dates = [granule.date for granule in granules]
    images = [mission.image(granule, files) for granule in granules]
    counts = Counter(name for image in images for name in image.samples)
    common = [name for name in counts if counts[name] == max(counts.values())]
    chosen = choices.choose_polarisation(common, path, files.monitor) or ""
    usual = Counter((image.grid, round(image.wavelength, 6)) for image in images).most_common()
    grid, wavelength = usual[0][0]
    for granule, image in zip(granules, images):
        if problem := _misfit(image, grid, wavelength, chosen):
            raise DateError(f"{granule.path} {problem}. {AGAIN}", granule.date)
    if not choices.extent and (size := 8 * len(dates) * grid.window.size) > LARGE:
        files.monitor.warn(
            f"Without an EXTENT, the stack will take {size / 1e9:.0f} GB. A few kilometres are a "
            "better start."
        )

    def view(rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> View:
        longitude, latitude = to_degrees(*grid.centres(rows, cols), grid.crs)
        points = to_points(latitude, longitude, heights)
        orbits = [
            image.orbit._replace(date=date).passing(points.mean(axis=0))
            for image, date in zip(images, dates)
        ]
        with blaming(dates[0]):
            sight = Sight(orbits[0], points)
            if images[0].side.lower() == ("left" if sight.looks_right.all() else "right"):
                raise SartomoError(
                    f"{granules[0].path} says that the radar looks {images[0].side.lower()}, but "
                    f"its grid lies on the other side of its orbit. {AGAIN}"
                )
        return sight.view(sight.baselines(orbits))

    return Description(
        f"{mission.product}, {mission.unit} {granules[0].place}",
        path,
        grid,
        dates,
        images[0].wavelength,
        files.stacked(lambda n: images[n].samples[chosen], dates),
        Flattening(DEM, "as the product is made"),
        view,
        "the orbits",
        polarisation=chosen,
    )


def _misfit(image: Image, grid: Grid, wavelength: float, polarisation: str) -> str:
    if polarisation not in image.samples:
        return f"has no {polarisation or 'complex'} samples"
    if image.grid != grid:
        return "is on another grid than the other dates"
    if round(image.wavelength, 6) != wavelength:
        return "has another wavelength than the other dates"
    if any(flag.lower() in ("false", "0") for flag in image.flags):
        return "was processed without flattening, which the standard product has"
    return ""


def _of_one_place(
    mission: Mission, path: Path, extent: Extent | None, files: Files
) -> list[Granule]:
    places, others = defaultdict(list), []
    for file in hdf5_files(path):
        if granule := mission.parse(file):
            places[granule.place].append(granule)
        else:
            others.append(file.name)
    if others:
        files.monitor.info(f"Not named as {mission.product} images: {_some(others)}. Passed over.")
    if not places:
        raise SartomoError(
            f"{path} has no {mission.product} images, only {_some(others)}. Static layers and "
            "compressed files are no acquisitions: download the file of each date."
        )
    if path.is_file() and (given := mission.parse(path)):
        return places[given.place]
    if len(places) == 1:
        return next(iter(places.values()))
    listed = _some([f"{name} ({len({g.date for g in places[name]})} dates)" for name in places], 30)
    scores = {
        name: (*_coverage(mission, granules, extent, files), len(granules))
        for name, granules in places.items()
        if extent
    }
    best = max(scores, key=scores.__getitem__, default="")
    if not best or not scores[best][1]:
        raise SartomoError(
            f"{path} has several {mission.unit}s{', none in the extent' if extent else ''}: "
            f"{listed}. Give an EXTENT in one, or one of its files as INPUT."
        )
    share = scores[best][0] or scores[best][1]
    report = files.monitor.info if share == 1 else files.monitor.warn
    report(
        f"Of {listed}, {best} is taken: it covers {share:.0%} of the extent. For another "
        f"{mission.unit}, give one of its files as INPUT."
    )
    return places[best]


def _coverage(
    mission: Mission, granules: Sequence[Granule], extent: Extent, files: Files
) -> tuple[float, float]:
    """The shares of the extent that a place's samples cover, and that its grid does."""
    for granule in granules:
        try:
            image = mission.image(granule, files)
        except DateError:
            continue
        grid, points = image.grid, extent.points()
        x, y = Projection(extent.crs or grid.crs, grid.crs)(*points)
        on_grid = inside = grid.window.contains(*grid.pixels(x, y))
        # The samples fill a slanted strip of the grid, and neighbours' grids overlap.
        if image.footprint and on_grid.any():
            with gdal_errors(f"{granule.path} has a damaged bounding polygon", AGAIN):
                footprint = ogr.CreateGeometryFromWkt(image.footprint)
                west = footprint.GetEnvelope()[0]
                east, north = Projection(grid.crs, DEGREES)(x, y)
                places = zip(west + wrapped(east - west), north)
                spots = (ogr.CreateGeometryFromWkt(f"POINT ({e:f} {n:f})") for e, n in places)
                inside = on_grid & [footprint.Intersects(spot) for spot in spots]
        return float(inside.mean()), float(on_grid.mean())
    return 0.0, 0.0


def _one_a_date(granules: Sequence[Granule], files: Files) -> list[Granule]:
    dates = Counter(mode for mode, _ in {(each.mode, each.date) for each in granules})
    best = max(dates, key=lambda mode: (dates[mode], mode))
    if others := [each.path.name for each in granules if each.mode != best]:
        files.monitor.warn(f"Left out, as their mode is not the usual {best}: {_some(others)}.")
    ranked = sorted((each for each in granules if each.mode == best), key=lambda each: each.rank)
    newest = {granule.date: granule for granule in ranked}
    if repeats := [each.path.name for each in ranked if newest[each.date] != each]:
        files.monitor.info(f"Left out for a newer file of the same date: {_some(repeats)}.")
    return list(newest.values())


def _some(names: Sequence[str], count: int = 3) -> str:
    more = f" and {len(names) - count} more" if len(names) > count else ""
    return ", ".join(names[:count]) + more
