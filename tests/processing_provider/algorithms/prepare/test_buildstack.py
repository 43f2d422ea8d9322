"""Build stack, on a scene whose phases come from ranges computed here."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import read_columns, save_raster
from osgeo import gdal, osr
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt import sip

from sartomo.stack.storage.stack import open_stack

RADAR = {"WAVELENGTH": 0.031, "SLANT_RANGE": 6e5, "INCIDENCE": 40}
DATES = ["2016-05-09", "2016-05-21", "2016-06-02", "2016-06-14", "2016-07-08"]
BASELINES = np.array([0, 130.0, -85, 210, -160])
HEIGHTS = np.linspace(-15, 25, 12).reshape(3, 4)
UTM = {"transform": (690_000, 1.6, 1.2, 5_335_000, 1.2, -1.6), "epsg": 32632}


def ranges(baseline, heights):
    """From an antenna that is `baseline` above the line of sight, to points in one range cell."""
    angle = np.radians(RADAR["INCIDENCE"])
    sensor = 6e5 * np.exp(1j * (np.pi / 2 + angle))
    points = sensor.real + np.sqrt(6e5**2 - (sensor.imag - heights) ** 2) + 1j * heights
    return np.abs(sensor + baseline * np.exp(1j * angle) - points)


def image(baseline, transmitter=None):
    """Flattened to height 0."""
    antennas = (baseline, baseline if transmitter is None else transmitter)
    path = sum(ranges(antenna, HEIGHTS) - ranges(antenna, 0 * HEIGHTS) for antenna in antennas)
    return (1000 * np.exp(0.7j - 2j * np.pi / RADAR["WAVELENGTH"] * path)).astype(np.complex64)


IMAGES = np.array([image(baseline) for baseline in BASELINES])
KZ = np.angle(IMAGES[:, 1, 1] * IMAGES[0, 1, 1].conj()) / HEIGHTS[1, 1]


def heights_of(stack):
    """By a plain search, with each pixel's own kz."""
    values, pairs = stack.read(stack.grid.window), stack.header.pairs
    kz = stack.header.acquisitions.kz[:, None, None]
    kz = stack.fields["kz"](stack.grid.window) if "kz" in stack.fields else kz
    kz = pairs.differences(kz) if pairs else kz
    trials = np.arange(-30, 30, 0.05)
    match = (values * np.exp(-1j * kz * trials[:, None, None, None])).sum(axis=1)
    return trials[(match.real if pairs else np.abs(match)).argmax(axis=0)]


def assert_heights(stack, expected=HEIGHTS):
    assert heights_of(stack) == pytest.approx(expected, abs=0.06)


@pytest.fixture
def files(tmp_path):
    def files(prefix, planes, **options):
        names = [f"{prefix}{n}.tif" for n in range(len(planes))]
        for name, plane in zip(names, planes):
            save_raster(tmp_path / name, plane, **options)
        return names

    return files


@pytest.fixture
def build(run, tmp_path, files):
    """Lower-case arguments are columns, upper-case ones parameters; None leaves one out."""

    def build(**changes):
        given = {"file": None, "date": DATES, "bperp": BASELINES, **RADAR, **changes}
        if "file" not in changes:
            given["file"] = files("image", IMAGES)
        given = {name: value for name, value in given.items() if value is not None}
        columns = {name: given.pop(name) for name in list(given) if name.islower()}
        lines = [",".join(map(str, row)) for row in (columns, *zip(*columns.values()))]
        (tmp_path / "table.csv").write_text("\n".join(lines))
        defaults = {"TABLE": tmp_path / "table.csv", "OUTPUT": tmp_path / "stack.tif"}
        build.results = run("buildstack", **{**defaults, **given})
        return open_stack(build.results["OUTPUT"])

    return build


def test_baselines_give_the_true_heights_and_an_amplitude_layer(build, tmp_path):
    stack = build(AMPLITUDE=tmp_path / "amplitude.tif", temperature=[1, 2, 3, 4, 5])
    assert_heights(stack)
    assert stack.header.band_names == DATES
    assert stack.header.acquisitions.temperatures.tolist() == [1, 2, 3, 4, 5]
    logged = re.search(r"Rayleigh\): ([\d.]+) m", build.results["log"])[1]
    assert float(logged) == pytest.approx(2 * np.pi / np.ptp(KZ), abs=0.01)
    assert gdal.Open(build.results["AMPLITUDE"]).ReadAsArray() == pytest.approx(1000)
    assert_heights(build(MIRROR=True), -HEIGHTS)


def test_row_order_does_not_matter(build, files):
    stack = build(file=files("a", IMAGES[::-1]), date=DATES[::-1], bperp=BASELINES[::-1])
    assert np.array_equal(stack.read(stack.grid.window), IMAGES)
    assert_heights(stack)


def test_kz_as_numbers_and_as_rasters(build, files):
    assert_heights(build(bperp=None, kz=KZ, **dict.fromkeys(RADAR)))
    factor = np.random.default_rng(0).uniform(0.9, 1.1, HEIGHTS.shape)
    factor[1, 2] = np.nan
    names = ["", *files("kz", KZ[1:, None, None] * factor)]
    found = heights_of(build(bperp=None, kz_file=names))
    known = np.isfinite(factor)
    assert found[known] == pytest.approx((HEIGHTS / factor)[known], abs=0.06)
    assert found[1, 2] == pytest.approx(HEIGHTS[1, 2], rel=0.15)


@pytest.mark.parametrize("kind", [gdal.GDT_CInt16, gdal.GDT_CFloat64])
def test_bands_of_one_file(build, tmp_path, kind):
    save_raster(tmp_path / "all.tif", IMAGES[::-1], kind)
    assert_heights(build(file=["all.tif"] * 5, band=[5, 4, 3, 2, 1]))


def test_i_and_q_parts(build, files):
    assert_heights(build(file=files("i", IMAGES.real), q_file=files("q", IMAGES.imag)))
    parts = np.stack([IMAGES.imag, IMAGES.real], axis=1).astype(np.int16)
    assert_heights(build(file=files("iq", parts), band=[2] * 5, q_band=[1] * 5))


def test_layers_are_matched_by_the_dates_in_their_names(build, files, tmp_path):
    names = [f"slc_20160509_{date.replace('-', '')}" for date in DATES]
    layers = [QgsRasterLayer(str(tmp_path / f), n) for f, n in zip(files("a", IMAGES), names)]
    assert_heights(build(file=None, LAYERS=layers[::-1]))
    assert "Check this" not in build.results["log"]
    with pytest.raises(QgsProcessingException, match="line 6: 0 of the 4 layers"):
        build(file=None, LAYERS=layers[:4])
    # The traceback holds them, and a layer that outlives QGIS crashes Python as it exits.
    for layer in layers:
        sip.delete(layer)
    assert_heights(build(file=None, LAYERS=[save_raster(tmp_path / "all.tif", IMAGES)]))
    assert "Check this" in build.results["log"]


def test_the_table_may_be_a_layer(build, run, tmp_path):
    build()
    text = QgsVectorLayer(f"{(tmp_path / 'table.csv').as_uri()}?type=csv", "t", "delimitedtext")
    gdal.VectorTranslate(
        str(tmp_path / "t.gpkg"),
        gdal.OpenEx(str(tmp_path / "table.csv"), open_options=["AUTODETECT_TYPE=YES"]),
    )
    for table in (text, tmp_path / "t.gpkg"):
        result = run("buildstack", TABLE=table, OUTPUT="TEMPORARY_OUTPUT", **RADAR)
        assert_heights(open_stack(result["OUTPUT"]))


def test_flattening_phases(build, files):
    phases = np.random.default_rng(0).uniform(-500, 500, IMAGES.shape)
    raw = files("raw", IMAGES * np.exp(-1j * phases))
    assert_heights(build(file=raw, phase_file=files("p", phases)))
    phases[2, 0, 0] = np.nan
    stack = build(file=raw, phase_file=files("p", -phases), NEGATE_PHASE=True)
    assert_heights(stack)
    assert stack.read(stack.grid.window)[2, 0, 0] == 0


def test_bistatic_pairs_have_half_the_path_factor(build, files):
    pairs = [image(0), image(130, 0), image(-85), image(210, -85), image(-160)]
    columns = {"file": files("a", pairs), "date": [DATES[n // 2] for n in range(5)]}
    stack = build(**columns)
    assert_heights(stack)
    assert stack.header.band_names[:2] == ["2016-05-09", "2016-05-09_2"]
    assert "taken as a bistatic pair" in build.results["log"]
    monostatic = build(**columns, bistatic=["no"] * 5).header.acquisitions.kz
    assert monostatic[1] == pytest.approx(2 * stack.header.acquisitions.kz[1])


def interferograms(files, pairs):
    """As processors write them."""
    first, second = np.array(pairs).T
    return {
        "file": files("ifg", IMAGES[first] * IMAGES[second].conj()),
        "date": None,
        "reference": np.array(DATES)[first],
        "secondary": np.array(DATES)[second],
        "bperp": BASELINES[second] - BASELINES[first],
    }


def test_interferograms_bring_their_graph(build, files):
    columns = interferograms(files, [(2, 0), (1, 2), (0, 1), (3, 4), (2, 3)])
    stack = build(**columns)
    assert_heights(stack)
    assert stack.header.pairs.pairs == ((0, 1), (1, 2), (2, 0), (2, 3), (3, 4))
    assert stack.header.own_kz
    assert stack.header.acquisitions.kz == pytest.approx(KZ, rel=1e-3, abs=1e-7)
    assert_heights(build(**columns, CONJUGATION="Secondary x conj(reference)"), -HEIGHTS)
    kz = KZ[3] / BASELINES[3] * columns["bperp"][:, None, None] * np.ones(HEIGHTS.shape)
    assert_heights(build(**{**columns, "bperp": None}, kz_file=files("kz", kz)))
    with pytest.raises(QgsProcessingException, match="secondary minus reference"):
        build(**{**columns, "bperp": np.abs(columns["bperp"])})


def test_unconnected_interferograms_need_each_images_own_baseline_for_layover(build, files):
    columns = interferograms(files, [(0, 1), (2, 3)])
    assert not build(**columns).header.own_kz
    assert "only one scatterer per look" in build.results["log"]
    stack = build(**columns, reference_bperp=BASELINES[[0, 2]], secondary_bperp=BASELINES[[1, 3]])
    assert stack.header.own_kz
    assert stack.header.acquisitions.kz == pytest.approx(KZ[:4], rel=1e-3, abs=1e-7)


def test_gaps_become_no_data(build, files, tmp_path):
    images = IMAGES.copy()
    images[:, 0, 0], images[:, 0, 1], images[1, 1], images[2, 2, 3] = np.nan, 0, -9999, np.inf
    stack = build(file=files("a", images, no_data=-9999), AMPLITUDE=tmp_path / "amplitude.tif")
    assert np.array_equal(stack.read(stack.grid.window), np.where(images == IMAGES, IMAGES, 0))
    amplitude = gdal.Open(build.results["AMPLITUDE"]).ReadAsArray().ravel()
    assert np.isnan(amplitude[:2]).all()
    assert amplitude[2:] == pytest.approx(1000)


def test_one_row_and_a_rotated_grid(build, files):
    stack = build(file=files("a", IMAGES[:, :1], **UTM))
    assert_heights(stack, HEIGHTS[:1])
    assert stack.grid.transform == UTM["transform"]
    assert "32N" in stack.grid.crs


def geocoded(run, stack, tmp_path):
    (tmp_path / "points.csv").write_text("row,col,height\n2,3,100\n")
    result = run("geocode", STACK=stack, INPUT=tmp_path / "points.csv", OUTPUT="TEMPORARY_OUTPUT")
    found = read_columns(result["OUTPUT"])
    return [found[name][0] for name in ("longitude", "latitude", "abs_height")]


def test_control_points_place_the_stack_but_do_not_warp_it(build, files, run, tmp_path):
    names, wgs84 = files("a", IMAGES), osr.GetWellKnownGeogCSAsWKT("WGS84")
    corners = [gdal.GCP(11 + x / 1e4, 48 + y / 1e4, 100, x, y) for x in (0, 4) for y in (0, 3)]
    for name in names:
        gdal.Open(str(tmp_path / name), gdal.GA_Update).SetGCPs(corners, wgs84)
    for source in ({"file": names}, {"file": None, "LAYERS": [str(tmp_path / n) for n in names]}):
        stack = build(**source)
        assert np.array_equal(stack.read(stack.grid.window), IMAGES)
        assert geocoded(run, stack.path, tmp_path) == pytest.approx([11.00035, 48.00025, 100])


def test_geometry_rasters_survive_moving_the_folder(build, files, run, tmp_path, tmp_path_factory):
    rows, cols = np.mgrid[:3, :4]
    planes = [48 + rows / 1e4, 11 + cols / 1e4, 500.0 + cols]
    paths = [tmp_path / name for name in files("geometry", planes)]
    build(**dict(zip(("LATITUDE", "LONGITUDE", "HEIGHT"), paths)), SURFACE="DEM")
    moved = Path(shutil.move(str(tmp_path), tmp_path_factory.mktemp("möved here")))
    east = 100 / np.tan(np.radians(40)) / 74_625
    found = geocoded(run, moved / "stack.tif", moved)
    assert found == pytest.approx([11.0003 + east, 48.0002, 603], abs=1e-7)
    result = run("buildstack", TABLE=moved / "table.csv", OUTPUT="TEMPORARY_OUTPUT", **RADAR)
    assert_heights(open_stack(result["OUTPUT"]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"file": ["gone.tif"] * 5}, "line 2: cannot find the file 'gone.tif'"),
        ({"file": ["table.csv"] * 5}, "Cannot open .*table.csv"),
        ({"file": None}, "no column 'file'"),
        ({"band": [1, 1, 0, 1, 1]}, "line 4: .* no band 0"),
        ({"date": DATES[:2]}, "too few images"),
        ({"name": "abcda"}, "2 images are named 'a'"),
        ({"bperp": [7] * 5}, "All baselines are equal"),
        ({"bperp": None}, "no baselines"),
        ({"SLANT_RANGE": None}, "need SLANT_RANGE"),
        ({"WAVELENGTH": 3.1}, "not centimetres"),
        ({"wavelength": [0.055] * 5}, "must be 0.031"),
        ({"INCIDENCE": 0.7}, "not in radians"),
        ({"temperature": [280] * 5}, "implausible"),
    ],
)
def test_bad_tables_and_numbers_are_refused(build, tmp_path, changes, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        build(**changes)
    assert not list(tmp_path.glob("*stack*"))


@pytest.mark.parametrize(
    ("last", "options", "cause"),
    [
        (IMAGES[4].real, UTM, "real-valued"),
        (IMAGES[4, :2], UTM, "sizes are unequal"),
        (IMAGES[4], {**UTM, "epsg": 32633}, "georeferenced differently"),
        (IMAGES[4] * 0, UTM, "nothing but no-data in 2016-07-08"),
        (IMAGES[3:], UTM, "has 2 bands"),
    ],
)
def test_bad_rasters_are_refused(build, files, tmp_path, last, options, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        build(file=[*files("a", IMAGES[:4], **UTM), *files("b", [last], **options)])
    assert not list(tmp_path.glob("*stack*"))


def test_the_wrong_byte_order_is_refused(build, files, tmp_path):
    names = [*files("a", IMAGES[:4]), "raw.img"]
    save_raster(tmp_path / "raw.img", IMAGES[4], driver="ENVI")
    assert_heights(build(file=names))
    IMAGES[4].astype(">c8").tofile(tmp_path / "raw.img")
    with pytest.raises(QgsProcessingException, match=r"raw\.img.*other byte order"):
        build(file=names)


@pytest.mark.parametrize("scale", [1e-20, 1e-9, 1e20])
def test_any_scale_and_fill_value_passes_for_the_right_byte_order(build, files, scale):
    images = (IMAGES * scale).astype(np.complex64)
    images[:, :2] = -3.4e38
    stack = build(file=files("a", images, no_data=-3.4e38))
    assert np.array_equal(stack.read(stack.grid.window)[:, 2], images[:, 2])


def test_copied_images_and_images_without_phase_are_flagged(build, files):
    build()
    assert "seem" not in build.results["log"]
    build(file=files("a", IMAGES[[0, 1, 2, 1, 4]]))
    assert f"{DATES[1]} and {DATES[3]} seem to be the same" in build.results["log"]
    build(file=files("b", np.abs(IMAGES.real).astype(np.complex64)))
    assert "without a phase" in build.results["log"]


def test_slips_with_geometry_rasters(build, tmp_path):
    rows, cols = np.mgrid[:3, :4]
    latitude = save_raster(tmp_path / "scene_lat.tif", 48 + rows / 1e4)
    longitude = save_raster(tmp_path / "orthorectifiedLon.tif", 11 + cols / 1e4)
    with pytest.raises(QgsProcessingException, match="swapped"):
        build(LATITUDE=longitude, LONGITUDE=latitude)
    height = save_raster(tmp_path / "h.tif", [500.0 * (cols > 0), rows], no_data=0)
    stack = build(LATITUDE=latitude, LONGITUDE=longitude, HEIGHT=height)
    assert "has 2 bands, and the first is taken as the height" in build.results["log"]
    found = stack.fields["height"](stack.grid.window)[0, 0]
    assert found == pytest.approx([np.nan, 500, 500, 500], nan_ok=True)


def test_a_listed_image_is_never_overwritten(build, files, tmp_path):
    names = files("a", IMAGES)
    before = (tmp_path / names[2]).read_bytes()
    with pytest.raises(QgsProcessingException, match="also an input"):
        build(file=names, AMPLITUDE=tmp_path / names[2])
    assert (tmp_path / names[2]).read_bytes() == before


def test_a_geometry_file_is_never_overwritten(build, run, tmp_path):
    stack = build(HEIGHT=save_raster(tmp_path / "h.tif", HEIGHTS))
    geometry = tmp_path / "stack.geometry.tif"
    with pytest.raises(QgsProcessingException, match="geometry file"):
        build(AMPLITUDE=geometry)
    with pytest.raises(QgsProcessingException, match=r"geometry file|also an input"):
        run("calibrate", STACK=stack.path, METHOD="Reference point", OUTPUT=geometry)
    assert np.array_equal(stack.fields["height"](stack.grid.window)[0], HEIGHTS)


def test_a_range_in_kilometres_is_flagged(build):
    build(SLANT_RANGE=600)
    assert "kilometres" in build.results["log"]


def test_the_real_stack_of_tartu(run, shared_data):
    flat = shared_data / "tartu" / "flat"
    radar = {"WAVELENGTH": 0.05546576, "SLANT_RANGE": 864_930, "INCIDENCE": 37.648}
    result = run("buildstack", TABLE=flat / "stack.csv", OUTPUT="TEMPORARY_OUTPUT", **radar)
    stack = open_stack(result["OUTPUT"])
    assert "(Rayleigh): 144." in result["log"]
    expected = gdal.Open(str(flat / "20160614.tif")).ReadAsArray()
    assert np.array_equal(stack.read(stack.grid.window)[3], expected)
