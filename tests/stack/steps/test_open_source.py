"""Opening anything with no settings, and tables of phases or without dates."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers import save_raster
from osgeo import gdal
from processor_layouts import write_gamma
from processor_scene import DATES, Scene

from sartomo.solvers.errors import SartomoError
from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.crop import Extent
from sartomo.stack.steps.open_source import open_source
from sartomo.stack.storage.writer import write_stack

KZ = np.array([0, 0.11, -0.07, 0.2, -0.16, 0.04, 0.27])
ROWS, COLS = np.mgrid[:40, :50]
HILL = 300 + 30 * np.sin(ROWS / 9) * np.cos(COLS / 11)
RANDOM = np.random.default_rng(0)
ABOVE = RANDOM.uniform(0, 25, HILL.shape) * (RANDOM.random(HILL.shape) < 0.5)
PHASES = KZ[:, None, None] * ABOVE + RANDOM.normal(0, 0.1, (7, *HILL.shape))
GEOMETRY = {"lat": 48 + ROWS / 1e4, "lon": 11 + COLS / 1e4, "hgt": HILL}


def write_table(folder, layers=np.exp(1j * PHASES), beside=(), **columns):  # noqa: B008
    for name, values in {"images": layers, **dict(beside)}.items():
        save_raster(folder / f"{name}.tif", values)
    usual = {"file": ["images.tif"] * 7, "band": range(1, 8), "date": DATES, "kz": KZ}
    columns = {name: cells for name, cells in {**usual, **columns}.items() if cells is not None}
    with (folder / "stack.csv").open("w") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values())])
    return folder / "stack.csv"


def whole(field, stack):
    return field(stack.grid.window)


@pytest.mark.parametrize(("terrain", "surface"), [(0, "DEM"), (1, "Ellipsoid")])
def test_a_table_finds_its_geometry_and_its_surface(terrain, surface, tmp_path):
    images = np.exp(1j * (PHASES + terrain * KZ[:, None, None] * HILL))
    others = {"dem_error": ABOVE, "true_height": ABOVE}
    write_table(tmp_path, images, {**GEOMETRY, **others}, look_azimuth=[80] * 7)
    (tmp_path / "truth.csv").write_text("row,col,height\n1,2,3\n")
    stack, files, _ = open_source(tmp_path, monitor := Monitor())
    assert stack.header.surface == surface
    for name, values in zip(("latitude", "longitude", "height"), GEOMETRY.values()):
        assert np.array_equal(whole(stack.fields[name], stack)[0], values)
    assert whole(stack.fields["look_azimuth"], stack) == pytest.approx(80)
    assert "hgt.tif as the height" in monitor.infos[0]
    assert {str(tmp_path / name) for name in ("stack.csv", "hgt.tif")} <= set(files)


def test_rasters_that_do_not_fit_are_passed_over_aloud(tmp_path):
    table = write_table(tmp_path, beside={"lat": ROWS + 1.0, "dem": HILL[:9]})
    stack = open_source(table, monitor := Monitor()).stack
    assert (dict(stack.fields), stack.header.surface) == ({}, "Unknown")
    assert "dem.tif is not used" in monitor.warnings[0]
    assert "lat.tif is not used" in monitor.warnings[1]


def test_extent_and_dem_for_tables_and_stacks(tmp_path):
    table = write_table(tmp_path, beside={name: GEOMETRY[name] for name in ("lat", "lon")})
    place = {"transform": (11 - 5e-5, 1e-4, 0, 48.00395, 0, -1e-4), "epsg": 4326}
    dem = save_raster(tmp_path / "terrain.tif", HILL[::-1], **place)
    stored = write_stack(open_source(table, Monitor()).stack, tmp_path / "s.tif", Monitor())
    extent, part = Extent(11.00095, 11.00305, 48.00045, 48.00205, "EPSG:4326"), np.s_[5:21, 10:31]
    for source in (table, stored.path):
        stack, _, window = open_source(source, Monitor(), extent, dem)
        assert (window, stack.header.origin["window"]) == ((0, 0, 16, 21), [5, 10, 16, 21])
        assert whole(stack.read, stack) == pytest.approx(np.exp(1j * PHASES[(..., *part)]))
        assert whole(stack.fields["height"], stack)[0] == pytest.approx(HILL[part])
        assert stack.grid.centres(0, 0) == (10.5, -5.5)
    calibrated = replace(stored, header=replace(stored.header, calibration={"row": 0, "col": 0}))
    path = write_stack(calibrated, tmp_path / "c.tif", Monitor()).path
    stack, _, window = open_source(path, Monitor(), extent)
    assert (stack.path, window) == (path, (5, 10, 16, 21))


def test_a_processors_folder_and_what_is_nothing(tmp_path):
    save_raster(tmp_path / "plain.tif", HILL)
    for path in (tmp_path, tmp_path / "plain.tif"):
        with pytest.raises(SartomoError, match=r"not in a format.*acquisition table"):
            open_source(path, Monitor())
    write_gamma(tmp_path, Scene(shape=(4, 6)))
    (tmp_path / "SLC_tab").rename(tmp_path / "SLC_tab.txt")
    assert open_source(tmp_path / "SLC_tab.txt", Monitor()).stack.header.origin["format"] == "GAMMA"


def test_channels_need_no_dates(tmp_path):
    table = write_table(tmp_path, date=None)
    stack = write_stack(open_source(table, Monitor()).stack, tmp_path / "s.tif", Monitor())
    images = stack.header.acquisitions
    assert (images.has_dates, images.names[1], images.kz.tolist()) == (False, "image 2", list(KZ))
    with pytest.raises(SartomoError, match="no column 'date'"):
        open_source(write_table(tmp_path, date=None, kz=None, bperp=KZ), Monitor())


@pytest.mark.parametrize(
    "form", [np.asarray, lambda x: np.angle(np.exp(1j * x)), lambda x: x % (2 * np.pi)]
)
def test_phases_of_images_with_a_blank_reference(form, tmp_path):
    phases = form(PHASES - PHASES[0])
    phases[:, 0, 0], phases[3, 0, 1], phases[4, 0, 2] = 0, 0, np.nan
    stack = open_source(write_table(tmp_path, phases), Monitor()).stack
    expected = np.exp(1j * (PHASES - PHASES[0]))
    expected[:, 0, 0] = expected[3, 0, 1] = expected[4, 0, 2] = 0
    assert whole(stack.read, stack) == pytest.approx(expected, abs=1e-6)
    assert not stack.header.has_amplitudes


SPECKLE = RANDOM.rayleigh(1, PHASES.shape)
NO_PHASES = {
    "amplitude": (SPECKLE * 300, True),
    "small amplitude": (SPECKLE / 2 + 0.2, False),
    "averaged amplitude": (1.5 + SPECKLE / 10, False),
    "decibels": (20 * np.log10(SPECKLE) - 12, False),
    "coherence": (RANDOM.beta(4, 2, PHASES.shape), True),
    "bytes": (RANDOM.integers(120, 125, PHASES.shape) * 1.0, True),
    "metres": (PHASES * 0.0555 / (4 * np.pi), True),
    "degrees": (np.angle(np.exp(3j * PHASES + 3j), deg=True), True),
    "real part": (SPECKLE * 300 * np.cos(PHASES * 9), True),
}


@pytest.mark.parametrize("name", NO_PHASES)
def test_what_is_plainly_no_phase_is_refused(name, tmp_path):
    layers, shows_alone = NO_PHASES[name]
    for stack in (layers, np.concatenate([PHASES[:6], layers[6:]]))[: 1 + shows_alone]:
        with pytest.raises(SartomoError, match=r"images\.tif is real-valued but no phase"):
            open_source(write_table(tmp_path, stack), Monitor())


def test_a_raster_that_says_it_is_in_millimetres(tmp_path):
    table = write_table(tmp_path, PHASES)
    gdal.Open(str(tmp_path / "images.tif"), gdal.GA_Update).SetMetadataItem(
        "DATA_UNITS", "MILLIMETRES"
    )
    with pytest.raises(SartomoError, match="a length in MILLIMETRES"):
        open_source(table, Monitor())


def test_mexico_city_sinks_and_its_heights_have_pyrates_sign(shared_data):
    folder = shared_data / "mexico"
    stack = open_source(folder / "pairs.csv", Monitor()).stack
    images, pairs = stack.header.acquisitions, stack.header.pairs
    assert (stack.header.surface, stack.header.has_amplitudes) == ("DEM", False)
    values = whole(stack.read, stack)
    # Differences between neighbours do not wrap, so a plain fit gives their height and velocity.
    steps = values[:, :, 1:] * values[:, :, :-1].conj()
    known = steps.all(axis=0)
    toward = 4e-3 * np.pi / images.wavelength * images.days / 365.25
    design = np.column_stack([pairs.differences(images.kz), pairs.differences(toward)])
    height, velocity = np.linalg.lstsq(design, np.angle(steps[:, known]), rcond=None)[0]
    expected = np.diff(gdal.Open(str(folder / "pyrate_dem_error.tif")).ReadAsArray())[known]
    assert np.corrcoef(height[np.isfinite(expected)], expected[np.isfinite(expected)])[0, 1] > 0.8
    # The east sinks, by about 250 mm a year over 100 columns.
    assert -4 < velocity.mean() < -1.5
