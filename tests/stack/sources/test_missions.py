"""OPERA, NISAR and BIOMASS, with samples from plain distances, and OPERA's real headers."""

import shutil

import h5py
import numpy as np
import pytest
from helpers import save_raster
from mission_layouts import (
    biomass_folder,
    write_biomass,
    write_nisar,
    write_nisar_date,
    write_opera,
    write_opera_date,
)
from osgeo import gdal
from processor_layouts import DAYS, put
from processor_scene import DATES, Scene, beamform, check_heights

from sartomo.solvers.errors import SartomoError
from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.crop import Extent
from sartomo.stack.storage.writer import write_stack


def dem_of(scene, folder):
    return save_raster(folder / "dem.tif", scene.dem, transform=scene.transform, epsg=scene.epsg)


def box(scene, rows, cols):
    """In degrees, around the centres of two pixels."""
    east, north = scene.longitude[rows, cols], scene.latitude[rows, cols]
    return Extent(east.min(), east.max(), north.min(), north.max(), "EPSG:4326")


def test_opera_heights_and_places(map_scene, load, monitor, tmp_path):
    file = next(write_opera(tmp_path, map_scene).iterdir())
    stack = load(tmp_path)
    assert (stack.header.surface, stack.grid.transform) == ("DEM", map_scene.transform)
    assert list(stack.header.acquisitions.dates) == DATES
    assert "height" not in stack.fields
    assert beamform(stack, 0, reach=40)[0] == pytest.approx(map_scene.above_ground, abs=0.15)
    for surface in ("DEM", "Ellipsoid"):
        check_heights(load(file, surface, dem=dem_of(map_scene, tmp_path)), map_scene)
    assert not monitor.warnings
    with pytest.raises(SartomoError, match="no heights.*Give DEM"):
        load(tmp_path, "Ellipsoid")
    elsewhere = save_raster(tmp_path / "far.tif", map_scene.dem, None, (0, 1, 0, 9, 0, -1), 32632)
    with pytest.raises(SartomoError, match=r"far\.tif has no heights in the scene"):
        load(tmp_path, dem=elsewhere)


def test_opera_crops_in_any_crs(map_scene, load, tmp_path):
    write_opera(tmp_path, map_scene)
    x, y, dem = map_scene.x, map_scene.y, dem_of(map_scene, tmp_path)
    for crs in ("", f"EPSG:{map_scene.epsg}"):
        stack = load(tmp_path, dem=dem, extent=Extent(x[5] - 1, x[20], y[15] - 1, y[4] + 1, crs))
        assert stack.header.origin["window"] == [4, 5, 12, 16]
        check_heights(stack, map_scene)
    stack = load(tmp_path, dem=dem, extent=box(map_scene, [4, 15], [5, 20]))
    assert stack.header.origin["window"] == pytest.approx([4, 5, 12, 16], abs=2)
    with pytest.raises(SartomoError, match="outside the stack"):
        load(tmp_path, extent=Extent(2, 3, 40, 41, "EPSG:4326"))


def test_opera_repeats_static_layers_and_neighbouring_bursts(map_scene, load, monitor, tmp_path):
    noise = np.complex64(map_scene.echo)
    write_opera(tmp_path, map_scene, rows=(0, 11))
    write_opera_date(tmp_path, map_scene, 3, made="20230101", samples=noise)
    for name in (
        "CSLC-S1-STATIC_T117-249422-IW2_20140403",
        "COMPRESSED-CSLC-S1_T117-249422-IW2_20200103",
    ):
        put(tmp_path / f"OPERA_L2_{name}_S1A_v1.0.h5", "not read")
    check_heights(load(tmp_path, dem=dem_of(map_scene, tmp_path)), map_scene)
    assert any("newer file" in line and "20230101" in line for line in monitor.infos)
    # The neighbour's grid covers everything too, but its samples do not.
    write_opera(tmp_path, map_scene, burst="T117-249423-IW2", rows=(10, -1))
    with pytest.raises(SartomoError, match=r"249422-IW2 \(7 dates\), T117-249423-IW2 \(7.*EXTENT"):
        load(tmp_path)
    for rows, burst in (([2, 6], "249422"), ([15, 20], "249423")):
        origin = load(tmp_path, extent=box(map_scene, rows, [9, 30])).header.origin
        assert burst in origin["format"]
        assert burst in load(next(tmp_path.glob(f"*2_CSLC-S1_*{burst}*"))).header.origin["format"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data/VV": None}, "no VV samples"),
        ({"samples": np.ones((24, 40), "f4")}, "wrong data type"),
        ({"metadata/orbit/time": None}, "lacks 'metadata/orbit/time'"),
        ({"metadata/orbit/position_x": np.full(11, np.nan)}, "no number"),
        ({"x": np.arange(40.0)}, "another grid"),
        ({"flattened": False}, "without flattening"),
        ({"side": "Left"}, "other side of its orbit"),
        ({"identification/burst_id": "t001_000001_iw1"}, "unlike its name"),
        ({}, "truncated"),
    ],
)
def test_a_damaged_opera_file_is_named(changes, cause, map_scene, load, tmp_path):
    file = write_opera_date(write_opera(tmp_path, map_scene), map_scene, 0, **changes)
    if not changes:
        file.write_bytes(file.read_bytes()[:9000])
    with pytest.raises(SartomoError, match=rf"{file.name}.*{cause}.*EXCLUDE={DATES[0]}$"):
        load(tmp_path)


def test_a_date_without_samples_in_the_crop(map_scene, load, tmp_path):
    blank = np.full(map_scene.dem.shape, np.nan, "c8")
    write_opera_date(write_opera(tmp_path, map_scene), map_scene, 4, samples=blank)
    with pytest.raises(SartomoError, match=rf"no-data in.*EXCLUDE={DATES[1]},{DATES[4]}$"):
        write_stack(load(tmp_path, excluded={DATES[1]}), tmp_path / "stack.tif", Monitor())


def _with_samples(source, target, grid_from=None, orbit_from=None):
    """A real header, with a raster of no size on disk."""
    shutil.copyfile(source, target)
    with h5py.File(target, "a") as file:
        for other, group in ((grid_from, "data"), (orbit_from, "metadata/orbit")):
            if other:
                del file[group]
                with h5py.File(other) as donor:
                    donor.copy(group, file, group)
        if "data/VV" not in file:
            shape = len(file["data/y_coordinates"]), len(file["data/x_coordinates"])
            file.create_dataset("data/VV", shape, "c8", chunks=(128, 128))
        if "identification" in file:
            del file["identification/zero_doppler_start_time"]


@pytest.mark.parametrize(
    ("burst", "other", "x", "y", "expected"),
    [
        (
            "S1_T042-088905-IW1",
            "S1_T042-088905-IW2",
            784187.5,
            4375035,
            [823954.7, 33.6405, -138.16, -0.06858],
        ),
        (
            "S1_T087-185683",
            "STATIC_T087-185683",
            208877.5,
            2147715,
            [873322.7, 39.2540, 15.28, 0.006266],
        ),
    ],
)
def test_real_opera_orbits(burst, other, x, y, expected, shared_data, load, tmp_path):
    """The values were worked out from exact ranges, with other code."""
    first, second = (next((shared_data / "opera").glob(f"*{n}*")) for n in (burst, other))
    name = first.name.split("_")[3]
    for day, orbit in zip(DAYS, (None, second, None)):
        _with_samples(first, tmp_path / f"{name}_{day}.h5", orbit_from=orbit)
    stack = load(tmp_path, extent=Extent(x - 1000, x + 1000, y - 1000, y + 1000))
    assert stack.grid.centres(100, 200) == (x, y)
    origin, incidence = stack.header.origin, stack.fields["incidence"](stack.grid.window)
    assert origin["slant_range"] == pytest.approx(expected[0], abs=0.1)
    assert incidence[0, 100, 200] == pytest.approx(expected[1], abs=1e-3)
    assert origin["baselines"][1] == pytest.approx(expected[2], abs=0.01)
    assert stack.header.acquisitions.kz[1] == pytest.approx(expected[3], abs=1e-5)


def test_the_real_opera_samples_are_no_stack(shared_data, load):
    with pytest.raises(SartomoError, match=r"several bursts: T042-088905-IW1 \(1 date"):
        load(shared_data / "opera")


@pytest.mark.parametrize("half", [False, True])
def test_nisar_looks_left(half, left_map_scene, load, monitor, tmp_path):
    write_nisar(tmp_path, left_map_scene, half=half)
    stack = load(tmp_path, dem=dem_of(left_map_scene, tmp_path))
    assert stack.header.origin["polarisation"] == "HH"
    check_heights(stack, left_map_scene)
    assert np.abs(load(tmp_path, polarisation="HV").read(stack.grid.window)) == pytest.approx(500)
    assert not monitor.warnings


def test_nisar_modes_releases_and_mask(left_map_scene, load, monitor, tmp_path):
    write_nisar(tmp_path, left_map_scene, release="X05007")
    next(tmp_path.glob(f"*{DAYS[6]}*")).unlink()
    write_nisar_date(tmp_path, left_map_scene, 6, bandwidth="2005")
    with h5py.File(write_nisar_date(tmp_path, left_map_scene, 1), "a") as file:
        file["science/LSAR/GSLC/grids/frequencyA/mask"][0, :2] = 0, 255
    stack = load(tmp_path)
    assert list(stack.header.acquisitions.dates) == DATES[:6]
    assert "not the usual 40 MHz" in monitor.warnings[0]
    assert np.argwhere(stack.read(stack.grid.window) == 0).tolist() == [[1, 0, 0], [1, 0, 1]]


@pytest.fixture(scope="module")
def slope():
    """Left-looking, on a plane that coarse tables can follow."""

    class Slope(Scene):
        def lay_out(self, rows, cols):
            self.dem = 420 + 0.3 * rows + 0.5 * cols

    return Slope(side=-1)


@pytest.mark.parametrize("applied", ["", "flattening", "ground"])
def test_biomass_heights_and_places(applied, slope, load, monitor, tmp_path):
    errors = np.random.default_rng(0).uniform(-3, 3, 7)
    write_biomass(tmp_path / "clean", slope, applied)
    write_biomass(tmp_path / "blurred", slope, applied, errors=errors)
    stack = load(next(biomass_folder(tmp_path / "clean", 3).glob("measurement/*")))
    assert (stack.header.surface, list(stack.header.acquisitions.dates)) == ("DEM", DATES)
    check_heights(stack, slope)
    check_heights(load(tmp_path / "clean", "Ellipsoid", extent=Extent(7, 30, -20, -3)), slope)
    check_heights(load(tmp_path / "blurred", own_calibration=True), slope)
    is_sharp = beamform(load(tmp_path / "blurred"), 0, reach=40)[1].min() > 0.99
    assert is_sharp == (applied == "ground")
    assert any("agree with the orbits" in line for line in monitor.infos)
    assert not monitor.warnings


def test_biomass_wavenumbers_are_checked_against_the_orbits(slope, load, monitor, tmp_path):
    check_heights(load(write_biomass(tmp_path / "a", slope, kz_sign=-1)), slope)
    assert "opposite sign" in monitor.warnings.pop()
    load(write_biomass(tmp_path / "b", slope, kz_sign=0.5))
    assert "0.50 times" in monitor.warnings.pop()
    check_heights(load(write_biomass(tmp_path / "c", slope, orbits=False)), slope)
    assert any("not checked" in line for line in monitor.infos)


def test_biomass_bands_are_named_by_the_image_or_else_the_annotation(slope, load, tmp_path):
    def size(polarisation):
        stack = load(tmp_path, polarisation=polarisation)
        return np.abs(stack.read(stack.grid.window))

    write_biomass(tmp_path, slope)
    assert size("HH") == pytest.approx(np.abs(slope.slcs) / 2, rel=1e-5)
    assert size("HV")[0] == pytest.approx(np.abs(slope.echo) / 4, rel=1e-5)
    for path in tmp_path.glob("*/measurement/*abs.tiff"):
        gdal.Open(str(path), gdal.GA_Update).SetMetadataItem("PolarisationsSequence", "VV HV HH")
    assert size("HH") == pytest.approx(np.abs(slope.slcs), rel=1e-5)


def test_biomass_gaps_and_faults(slope, load, tmp_path):
    write_biomass(tmp_path, slope)

    def member(image, pattern):
        return next(biomass_folder(tmp_path, image).glob(f"*/*{pattern}"))

    for part in ("abs", "phase"):
        dataset = gdal.Open(str(member(0, f"{part}.tiff")), gdal.GA_Update)
        dataset.GetRasterBand(3).WriteArray(np.full((1, 2), -9999.0))
    del dataset
    stack = load(tmp_path)
    assert np.argwhere(np.nan_to_num(stack.read(stack.grid.window)) == 0).tolist() == [
        [0, 0, 0],
        [0, 0, 1],
    ]
    with h5py.File(member(5, "lut.nc"), "a") as file:
        file["coregistration/waveNumbers"][:] = -9999
    with pytest.raises(SartomoError, match=rf"coregistration failed.*EXCLUDE={DATES[5]}$"):
        load(tmp_path)
    put(
        member(1, "annot.xml"), member(1, "annot.xml").read_text().replace("SCS__1S_2", "SCS__1S_1")
    )
    with pytest.raises(SartomoError, match=rf"another stack.*EXCLUDE={DATES[1]},{DATES[5]}$"):
        load(tmp_path)
    with h5py.File(member(0, "lut.nc"), "a") as file:
        file["slantRangeTime"][:] /= 2
    with pytest.raises(SartomoError, match=r"slantRangeTime.*layout that is not known"):
        load(tmp_path)
