"""BIOMASS L1c: a folder per date, in the slant range of the stack's primary image."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import DateError, blaming
from ...storage.fields import Field, sample
from ...storage.grid import Window
from ..choices import Choices
from ..description import DEM, LIGHT_SPEED, Description, Flattening, Viewing
from ..reading.files import Files, as_heights, as_positions, listing
from ..reading.headers import dates_in_name
from ..viewing.orbits import Sight, to_points
from ..viewing.ready_made import gapless
from .biomass_product import FLATTENING, GROUND, WAVENUMBERS, Product

FOLDER = "[bB][iI][oO]_[sS]?_[sS][tT][aA]__1[sS]_*"
# How far the product's kz may be from that of its orbits, as a share.
AGREEMENT = 0.25


def find(path: Path) -> Path | None:
    """The folder that holds the dates' folders."""
    inside = [folder for folder in (path, *path.parents)[:5] if folder.match(FOLDER)]
    root = inside[-1].parent if inside else path
    return root if _products(root) else None


def _products(root: Path) -> list[Path]:
    """A ZIP file may unpack into a folder of the same name."""
    found = listing(root, FOLDER) + listing(root, f"*/{FOLDER}")
    return [
        folder for folder in found if dates_in_name(folder) and (folder / "measurement").is_dir()
    ]


def describe(root: Path, choices: Choices, files: Files) -> Description:
    folders = _products(root)
    found = [dates_in_name(folder)[0] for folder in folders]
    kept = choices.kept(found, root)
    dates, products = [found[n] for n in kept], []
    for index in kept:
        with blaming(found[index]):
            products.append(Product(folders[index], files))
    _check_is_one_stack(products, dates)
    first = products[0]
    chosen = choices.choose_polarisation(first.polarisations, root, files.monitor) or ""
    # Once one date has lost the ground's phase, all must.
    to_ground = choices.own_calibration or any(GROUND in each.applied for each in products)
    screens = [FLATTENING, GROUND] if to_ground else [FLATTENING]
    tables = []
    for product, date in zip(products, dates):
        with blaming(date):
            tables.append(product.table(WAVENUMBERS))
    wavelength = LIGHT_SPEED / first.entries.number("radarCarrierFrequency", 1e8, 1e11)
    dem = as_heights(first.table("geometry/height"))
    positions = as_positions(first.table("geometry/latitude"), first.longitudes())
    sign = _sign(products, tables, wavelength, positions, dem, files)

    def wavenumbers(window: Window) -> np.ndarray:
        return sign * np.concatenate([table(window) for table in tables])

    def empty(image: int) -> SartomoError:
        problem = "has no wavenumbers, as happens when its coregistration failed."
        return DateError(f"{products[image].folder} {problem}", dates[image])

    centre, kz = gapless(wavenumbers, first.grid, empty)
    fields = {"kz": kz, "incidence": first.table("geometry/incidenceAngle")}
    basis = "by its phase screen"
    if to_ground:
        basis = "and calibrated by ESA, which moves height 0 to the ground under the trees"
    return Description(
        "BIOMASS L1c",
        root,
        first.grid,
        dates,
        wavelength,
        files.stacked(lambda n: products[n].samples(chosen, screens), dates),
        Flattening(DEM, basis),
        Viewing(centre, first.slant_range, fields),
        "the product's waveNumbers",
        dem=dem,
        positions=positions,
        polarisation=chosen,
    )


def _check_is_one_stack(products: Sequence[Product], dates: Sequence[dt.date]) -> None:
    primaries = Counter(product.entries.text("primaryImage") for product in products)
    for product, date in zip(products, dates):
        if (primary := product.entries.text("primaryImage")) != primaries.most_common(1)[0][0]:
            raise DateError(
                f"{product.folder} belongs to another stack than the rest: it is coregistered to "
                f"{primary}. Keep each stack in a folder of its own.",
                date,
            )
        if dates.count(date) > 1:
            raise SartomoError(
                f"{product.folder} has the date of another product. Keep one frame and version."
            )


def _sign(
    products: Sequence[Product],
    wavenumbers: Sequence[Field],
    wavelength: float,
    positions: Field,
    dem: Field,
    files: Files,
) -> int:
    """−1 if the wavenumbers run against the orbits while the samples' phase does not.

    ESA has not published their formula. The flattening screen shows which way the phase runs.
    """
    grid = products[0].grid
    cols = np.linspace(0.1, 0.9, 9) * (grid.cols - 1)
    pixels = np.full(len(cols), grid.rows // 2), cols.astype(int)
    latitude, longitude = sample(positions, *pixels)
    points = to_points(latitude, longitude, sample(dem, *pixels)[0])
    stated = np.concatenate([sample(field, *pixels) for field in wavenumbers])
    known = np.isfinite(points).all(axis=1) & np.isfinite(stated).all(axis=0)
    try:
        if not known.any():
            raise SartomoError("The geometry has gaps.")
        orbits = [product.orbit().passing(points[known].mean(axis=0)) for product in products]
        sight = Sight(orbits[0], points[known])
        kz = sight.view(sight.baselines(orbits)).kz(wavelength)
        ranges = sight.range_differences(orbits)
        screens = np.concatenate([sample(each.table(FLATTENING), *pixels) for each in products])
    except SartomoError as error:
        files.monitor.info(f"The wavenumbers are not checked against the orbits. {error}")
        return 1
    ratio = np.sum((stated - stated[0])[:, known] * kz) / np.sum(kz**2)
    if not abs(abs(ratio) - 1) < AGREEMENT:
        files.monitor.warn(
            f"The wavenumbers are {ratio:.2f} times those that the orbits give. They are used as "
            "they are; check the heights against a known one."
        )
        return 1
    fringes = np.nansum(np.diff((screens - screens[0])[:, known]) * np.diff(ranges))
    if (ratio < 0) == (fringes < 0):
        files.monitor.info("The wavenumbers agree with the orbits and the flattening phase.")
        return 1
    files.monitor.warn(
        "The wavenumbers have the opposite sign to what the orbits and the flattening phase give, "
        "so their sign is changed. If trees then point downward, import with MIRROR."
    )
    return -1
