"""Each format, written from plain distances, gives back the targets' heights and places."""

import shutil

import numpy as np
import pytest
from processor_layouts import (
    DAYS,
    put,
    write_gamma,
    write_isce,
    write_miaplpy,
    write_snap,
    write_stamps,
)
from processor_scene import DATES, REFERENCE, WAVELENGTH, Scene, check_heights

from sartomo.solvers.errors import SartomoError

SURFACES = ("Ellipsoid", "DEM")
STRIPMAP = {"wavelength": WAVELENGTH, "slant_range": 640_018.0}
LAYOUTS = {
    "snap": (write_snap, {}),
    "snap 14": (write_snap, {"new": True}),
    "snap raw interferograms": (write_snap, {"removed": "None"}),
    "snap flat interferograms": (write_snap, {"removed": "Ellipsoid"}),
    "snap differential interferograms": (write_snap, {"removed": "DEM", "new": True}),
    "stamps flat": (write_stamps, {"removed": "Ellipsoid"}),
    "stamps differential": (write_stamps, {"removed": "DEM"}),
    "gamma fcomplex": (write_gamma, {}),
    "gamma scomplex": (write_gamma, {"kind": ">i2"}),
    "gamma little-endian fcomplex": (write_gamma, {"kind": "<f4"}),
    "gamma little-endian scomplex": (write_gamma, {"kind": "<i2"}),
    "gamma simulated phase": (write_gamma, {"simulated": True}),
    "tops orbits": (write_isce, {"baselines": "orbits"}),
    "tops grids": (write_isce, {"baselines": "grids"}),
    "tops text": (write_isce, {}),
    "stripmap grids": (write_isce, {"tops": False, "baselines": "grids"}),
    "stripmap text": (write_isce, {"tops": False}),
    "miaplpy tops": (write_miaplpy, {}),
    "miaplpy stripmap": (write_miaplpy, {"mode": "SM", "compression": "gzip"}),
}


def written(name, folder, scene):
    write, options = LAYOUTS[name]
    write(folder, scene, **options)
    return STRIPMAP if name.startswith("stripmap") else {}


@pytest.mark.parametrize("name", LAYOUTS)
def test_heights_and_places(name, scene, load, monitor, tmp_path):
    settings = written(name, tmp_path, scene)
    for surface in SURFACES:
        stack = load(tmp_path, surface, **settings)
        assert list(stack.header.acquisitions.dates) == DATES
        assert (stack.header.surface, stack.header.vertical_datum) == (surface, "WGS 84 ellipsoid")
        check_heights(stack, scene)
    assert not monitor.warnings


@pytest.mark.parametrize("name", ["snap", "stamps flat", "gamma fcomplex", "tops orbits"])
def test_left_looking(name, left_scene, load, tmp_path):
    settings = written(name, tmp_path, left_scene)
    check_heights(load(tmp_path, **settings), left_scene)


@pytest.mark.parametrize("name", ["stripmap grids", "stripmap text", "miaplpy stripmap"])
def test_isce_baselines_do_not_hold_on_the_left(name, left_scene, load, tmp_path):
    settings = written(name, tmp_path, left_scene)
    with pytest.raises(SartomoError, match=r"looks left.*Build stack"):
        load(tmp_path, **settings)


@pytest.fixture(scope="module")
def wide_scene():
    """160 km of slant range, across the antimeridian."""
    return Scene(spacing=4100.0, longitude=174.0)


@pytest.mark.parametrize("name", ["snap", "gamma fcomplex", "tops orbits"])
def test_kz_follows_a_whole_swath(name, wide_scene, load, tmp_path):
    written(name, tmp_path, wide_scene)
    assert wide_scene.longitude.min() < -179
    assert wide_scene.longitude.max() > 179
    stack = load(tmp_path, "DEM")
    kz = stack.fields["kz"](stack.grid.window)[0, 0]
    assert kz[0] > 1.5 * kz[-1]
    check_heights(stack, wide_scene)


def test_stripmap_range_follows_the_incidence(wide_scene, load, tmp_path):
    write_isce(tmp_path, wide_scene, tops=False)
    stack = load(tmp_path, "DEM", wavelength=WAVELENGTH, slant_range=wide_scene.ranges[0, 20])
    across = wide_scene.ranges * np.sin(wide_scene.incidences()[REFERENCE])
    expected = 4 * np.pi * wide_scene.baselines()[0, 0, 0] / (WAVELENGTH * across)
    assert stack.fields["kz"](stack.grid.window)[0] == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("snap", ["stack.dim", "stack.data", "stack.data/elevation.img"]),
        ("stamps flat", ["rslc", f"rslc/{DAYS[0]}.rslc", "geo/elevation_dem.rdc", "diff0"]),
        ("gamma fcomplex", ["SLC_tab", "itab", "rslc", f"rslc/{DAYS[0]}.rslc.par"]),
        ("tops text", ["merged", f"merged/SLC/{DAYS[1]}/{DAYS[1]}.slc.full", "reference/IW2.xml"]),
        ("miaplpy tops", ["inputs", "inputs/slcStack.h5", "inputs/geometryRadar.h5"]),
    ],
)
def test_any_main_file_gives_the_same_stack(name, members, scene, load, tmp_path):
    folder = tmp_path / "Zürich [2020] & more"
    written(name, folder, scene)
    whole = load(folder)
    for member in members:
        stack = load(folder / member)
        assert np.array_equal(stack.read(stack.grid.window), whole.read(whole.grid.window))


@pytest.mark.parametrize(
    "write", [lambda *a: write_snap(*a, geometry=False), lambda *a: write_gamma(*a, dem=False)]
)
def test_without_a_dem_orbits_give_the_places(write, scene, load, tmp_path):
    write(tmp_path, scene)
    check_heights(load(tmp_path), scene)
    with pytest.raises(SartomoError, match=r"no heights in radar geometry.*FLATTEN to Ellipsoid"):
        load(tmp_path, "DEM")


def test_differential_interferograms_without_their_dem(scene, load, monitor, tmp_path):
    write_snap(tmp_path, scene, removed="DEM", geometry=False)
    with pytest.raises(SartomoError, match=r"elevation band.*FLATTEN to DEM"):
        load(tmp_path, "Ellipsoid")
    assert "latitude" not in load(tmp_path).fields
    assert "geocoding cannot work" in monitor.warnings[0]


def test_a_renamed_snap_product(scene, load, tmp_path):
    write_snap(tmp_path, scene).rename(tmp_path / "new.dim")
    check_heights(load(tmp_path), scene)
    (tmp_path / "stack.data").rename(tmp_path / "new.data")
    check_heights(load(tmp_path), scene)


def test_stamps_range_spacing_without_positions(scene, load, monitor, tmp_path):
    stack = load(write_stamps(tmp_path, scene, positions=False))
    check_heights(stack, scene, distance=25)
    assert "approximate" in monitor.warnings[0]


def test_stamps_with_a_short_reference(scene, load, tmp_path):
    write_stamps(tmp_path, scene)
    parts = scene.slcs[REFERENCE].view(float).round().astype(">i2")
    put(tmp_path / "rslc" / f"{DAYS[REFERENCE]}.rslc", parts)
    check_heights(load(tmp_path), scene)


def test_gamma_with_a_folder_per_date(scene, load, monitor, tmp_path):
    write_gamma(tmp_path / "old", scene, dem=False)
    for file in (tmp_path / "old" / "rslc").iterdir():
        day = file.name[:8]
        (tmp_path / "RSLC" / day).mkdir(parents=True, exist_ok=True)
        file.rename(tmp_path / "RSLC" / day / file.name)
    shutil.rmtree(tmp_path / "old")
    day = DAYS[REFERENCE]
    check_heights(load(tmp_path / "RSLC" / day / f"{day}.rslc.par"), scene)
    assert not monitor.warnings
    assert len(load(tmp_path).header.acquisitions) == len(DATES)
    assert "Nothing names the reference" in monitor.warnings[0]


@pytest.mark.parametrize("header", ["iw1.rslc.tops_par", "iw1.rslc.TOPS_par", "iw1.tops_par"])
def test_gamma_mosaics_among_their_bursts(header, scene, load, tmp_path):
    folder = write_gamma(tmp_path, scene) / "rslc"
    for day in DAYS:
        for ending in ("rslc", "rslc.par"):
            shutil.copy(folder / f"{day}.{ending}", folder / f"{day}.iw1.{ending}")
        put(folder / f"{day}.{header}", "number_of_bursts: 3\n")
    put(tmp_path / "RSLC_tab", f"{day}.iw1.rslc {day}.iw1.rslc.par {day}.{header}\n")
    stack = load(tmp_path)
    assert list(stack.header.acquisitions.dates) == DATES
    check_heights(stack, scene)
    for file in folder.glob("????????.rslc*"):
        file.unlink()
    with pytest.raises(SartomoError, match=r"separate Sentinel-1 bursts.*SLC_mosaic"):
        load(tmp_path)
    for day in DAYS:
        put(folder / f"{day}.{header}", "number_of_bursts: 1\n")
    check_heights(load(tmp_path), scene)


def test_miaplpy_with_attributes_of_any_kind(scene, load, monitor, tmp_path):
    write_miaplpy(tmp_path, scene, "UBS", flag=True, nothing=np.zeros(0), names=["a", "é"])
    check_heights(load(tmp_path), scene)
    assert "beam_mode UBS" in monitor.warnings[0]


def test_miaplpy_before_gdal_3_1(scene, load, monkeypatch, tmp_path):
    write_miaplpy(tmp_path, scene)
    monkeypatch.delattr("osgeo.gdal.OF_MULTIDIM_RASTER")
    with pytest.raises(SartomoError, match=r"needs GDAL 3\.1"):
        load(tmp_path)


def test_stripmap_asks_for_what_only_the_shelve_holds(scene, load, tmp_path):
    write_isce(tmp_path, scene, tops=False)
    shelve = tmp_path / "merged" / "SLC" / DAYS[0] / "referenceShelve"
    put(shelve / "data.dat", "not even a pickle")
    with pytest.raises(SartomoError, match=r"WAVELENGTH \(m\) and SLANT_RANGE.*shelve"):
        load(tmp_path)
    text = f"WAVELENGTH  {WAVELENGTH}\nSTARTING_RANGE  640000\nRANGE_PIXEL_SIZE  3.64\nWIDTH  10\n"
    put(shelve / "data.rsc", text)
    check_heights(load(tmp_path), scene)


@pytest.mark.parametrize("baselines", ["orbits", "text"])
def test_gaps_in_isce_geometry(baselines, scene, load, tmp_path):
    """ISCE leaves zeros outside the bursts."""
    write_isce(tmp_path, scene, baselines=baselines)
    whole = load(tmp_path)
    for name, kind in (("lat", "f8"), ("lon", "f8"), ("hgt", "f8"), ("los", "f4")):
        file = tmp_path / "merged" / "geom_reference" / f"{name}.rdr.full"
        values = np.fromfile(file, kind).reshape(scene.rows, -1, scene.cols)
        values[:9, :, 15:] = 0
        values.tofile(file)
    stack, window = load(tmp_path), whole.grid.window
    assert np.isnan(stack.fields["latitude"](window)[0, :9, 15:]).all()
    for name in ("kz", "incidence", "look_azimuth"):
        assert stack.fields[name](window) == pytest.approx(
            whole.fields[name](window), rel=1e-3, abs=1e-6
        )
