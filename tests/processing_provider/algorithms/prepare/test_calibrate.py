from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import open_layer, read_columns, save_stack
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from sartomo.benchmarks.calibration_scenes import leak, noise, screens, town
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.stack import open_stack

TWIN = munich_twin()
SIZE = 96
CHAIN = Graph(tuple((n, n + 1) for n in range(30)))
STAR = Graph(tuple((0, n) for n in range(1, 31)))
METHODS = ["Reference point", "Atmosphere"]


@pytest.fixture(scope="module")
def scene():
    return town(SIZE, 5, stable=0.04)


@pytest.fixture(scope="module")
def haze():
    return screens(31, SIZE, 50, 5)


@pytest.fixture
def calibrate(run, tmp_path, monkeypatch):
    # The inversion's survey takes most of the time, and has its own tests.
    monkeypatch.setattr("sartomo.stack.steps.calibrate.with_survey", lambda stack, _: stack)

    def calibrate(values, images=TWIN, header=None, **options):
        path = save_stack(tmp_path / "raw.tif", values, images, **(header or {}))
        results = run("calibrate", STACK=path, OUTPUT=tmp_path / "out.tif", **options)
        stack = open_stack(results["OUTPUT"])
        return {**results, "header": stack.header, "values": stack.read(stack.grid.window)}

    return calibrate


def beamform(looks, kz=TWIN.kz):
    """The best height and its coherence for each of (bands, looks), by plain search."""
    heights = np.arange(-60, 160, 0.05)
    match = np.abs(looks.T @ np.exp(-1j * np.outer(kz, heights)))
    return heights[match.argmax(axis=1)], match.max(axis=1) / np.abs(looks).sum(axis=0)


def a_stable_pixel(scene):
    row, col = np.argwhere(scene.stable)[100]
    return row, col, f"{col + 0.5},{-row - 0.5}"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pairs", [None, CHAIN], ids=["images", "interferograms"])
def test_a_known_height_makes_heights_absolute(calibrate, scene, method, pairs):
    row, col, point = a_stable_pixel(scene)
    values = scene.images * np.exp(7j * np.random.default_rng(0).random((31, 1, 1)))
    values = pairs.interferograms(values) if pairs else values
    height = float(scene.heights[0, row, col] + 100)
    options = {"METHOD": method, "REFERENCE": point, "REFERENCE_HEIGHT": height}
    result = calibrate(values, header={"pairs": pairs}, **options)
    heights, _ = beamform(result["values"][:, scene.stable], np.diff(TWIN.kz) if pairs else TWIN.kz)
    errors = heights - 100 - scene.heights[0][scene.stable]
    assert abs(errors[100]) < 0.3
    assert errors.std() < 0.7
    assert np.abs(result["values"]) == pytest.approx(np.abs(values), rel=1e-5)
    expected = {"method": method, "row": row, "col": col, "known_height": True}
    assert expected.items() <= result["header"].calibration.items()
    assert result["header"].reference_height == height


@pytest.mark.parametrize("method", METHODS)
def test_the_chosen_point_is_a_single_with_data_on_every_date(calibrate, scene, method):
    values = scene.images.copy()
    values[3, 20:] = 0
    result = calibrate(values, METHOD=method)
    point = result["header"].calibration
    assert scene.stable[point["row"], point["col"]]
    assert point["row"] < 20
    assert not point["known_height"]
    assert not result["values"][3, 20:].any()


def test_only_what_looks_like_height_stays_of_the_atmosphere(calibrate, scene, haze, tmp_path):
    layers = {"SCREENS": "s.tif", "NETWORK": "n.gpkg", "REPORT": "r.html"}
    layers = {name: tmp_path / file for name, file in layers.items()}
    result = calibrate(scene.images * np.exp(1j * haze), **layers)
    heights, coherence = beamform(result["values"][:, scene.stable])
    clear_heights, clear_coherence = beamform(scene.images[:, scene.stable])
    assert coherence.mean() > clear_coherence.mean() - 0.005
    assert np.std(heights - clear_heights - leak(haze)[scene.stable]) < 0.15

    expected = haze - haze.mean(axis=0) - (TWIN.kz - TWIN.kz.mean())[:, None, None] * leak(haze)
    error = gdal.Open(result["SCREENS"]).ReadAsArray() - expected
    assert error.std(axis=(1, 2)).mean() < 0.15
    arcs = read_columns(result["NETWORK"])
    assert arcs["coherence"][arcs["used"] == 1].min() >= 0.5
    assert set(arcs["part"]) == {1}
    starts = (-arcs["y"]).astype(int), arcs["x"].astype(int)
    assert np.mean(arcs["doubles"] % 2 == (scene.counts[starts] == 2)) > 0.98
    assert np.mean(arcs["doubles"] % 2) > 0.1
    assert open_layer(result["NETWORK"]).renderer().type() == "RuleRenderer"
    page = Path(result["REPORT"]).read_text()
    assert page.index("Good") < page.index("are doubles") < page.index("Coherence after")
    assert (result["VERDICT"], result["FINDINGS"]) == ("Good", "")


def test_dates_that_miss_part_of_the_scene_leave_no_atmosphere_there(calibrate, scene, haze):
    present = np.ones(haze.shape, dtype=bool)
    present[7, :, 30:] = present[12, 50:] = present[20, :, 45:60] = False
    result = calibrate(scene.images * np.exp(1j * haze) * present)
    coherence = beamform(result["values"][:, scene.stable])[1]
    clear = beamform((scene.images * present)[:, scene.stable])[1]
    assert np.percentile(coherence - clear, 2) > -0.02
    assert result["VERDICT"] == "Good"

    present[:10, :, 72:] = False
    log = calibrate(scene.images * present)["log"]
    assert "25% of the pixels have data in fewer than 25 of the 31 bands" in log


@pytest.mark.parametrize("pairs", [CHAIN, STAR], ids=["chain", "star"])
def test_interferograms_are_warped_no_more_than_their_images(calibrate, scene, haze, pairs):
    values = pairs.interferograms(scene.images * np.exp(1j * haze))
    looks = calibrate(values, header={"pairs": pairs})["values"][:, scene.stable]
    kz, clear = pairs.differences(TWIN.kz), pairs.interferograms(scene.images)[:, scene.stable]
    assert np.std(beamform(looks, kz)[0] - beamform(clear, kz)[0] - leak(haze)[scene.stable]) < 0.2


def test_bistatic_pairs_are_not_warped(calibrate, scene, haze):
    first = np.arange(31) // 2 * 2
    images = replace(TWIN, dates=[TWIN.dates[n] for n in first], names=())
    looks = calibrate(scene.images * np.exp(1j * haze[first]), images)["values"][:, scene.stable]
    assert leak(haze[first])[scene.stable].std() > 1
    assert np.std(beamform(looks)[0] - beamform(scene.images[:, scene.stable])[0]) < 0.2


def test_interferograms_lose_their_atmosphere_too(calibrate, scene, haze):
    values = CHAIN.interferograms(scene.images * np.exp(1j * haze))
    looks = calibrate(values, header={"pairs": CHAIN})["values"][:, scene.stable]
    clear = CHAIN.interferograms(scene.images)[:, scene.stable]
    coherences = [beamform(each, np.diff(TWIN.kz))[1].mean() for each in (looks, clear)]
    assert coherences[0] > coherences[1] - 0.01


@pytest.mark.parametrize(("motion", "share"), [("Linear", 1), ("None", 0)])
def test_motion_of_the_chosen_model_stays(calibrate, scene, haze, motion, share):
    rates = 4 * np.pi / 31 * (TWIN.days - TWIN.days.mean()) / 365.25
    bowl = -15 * np.exp(-((np.indices((SIZE, SIZE)) - 48) ** 2).sum(axis=0) / 30**2)
    design = np.column_stack([rates, TWIN.kz, np.ones(31)])
    haze = haze - np.multiply.outer(rates, np.tensordot(np.linalg.pinv(design)[0], haze, 1))
    values = scene.images * np.exp(1j * (haze + np.multiply.outer(rates, bowl)))
    change = calibrate(values, MOTION=motion)["values"] / scene.images
    phases = np.unwrap(np.unwrap(np.angle(change), axis=1), axis=2)
    velocity = np.tensordot(np.linalg.pinv(design)[0], phases, 1)
    assert np.polyfit(bowl.ravel(), velocity.ravel(), 1)[0] == pytest.approx(share, abs=0.05)


def test_what_an_earlier_calibration_took_is_not_forgotten(run, calibrate, scene, tmp_path):
    point = a_stable_pixel(scene)[2]
    stack = calibrate(scene.images, MOTION="Linear", REFERENCE=point, REFERENCE_HEIGHT=50)["OUTPUT"]
    for number, method in enumerate(METHODS):
        options = {"METHOD": method, "MOTION": "Linear and seasonal"}
        again = run("calibrate", STACK=stack, OUTPUT=tmp_path / f"{number}.tif", **options)
        assert ("height (50 m), which is lost" in again["log"]) == (number == 0)
        stack = again["OUTPUT"]
    options = {"STACK": stack, "EXTENT": "0,2,-2,0", "CRITERION": "BIC", "OUTPUT": "memory:"}
    assert "Calibration removed" not in run("invert", MOTION="Linear", **options)["log"]
    assert "Calibration removed seasonal" in run("invert", MOTION="Seasonal", **options)["log"]


def test_kz_that_varies_across_the_scene_keeps_heights_true(calibrate, scene):
    kz = TWIN.kz[:, None, None] * np.array([[[0.7, 1.3]]])
    field = NodeField(np.zeros(1), np.array([0, SIZE - 1]), kz)
    truth = np.nan_to_num(scene.heights[0]) + 40
    phases = field(Grid(SIZE, SIZE).window) * truth
    values = noise(phases.shape, np.random.default_rng(0)) + 30 * scene.stable * np.exp(1j * phases)
    row, col, point = a_stable_pixel(scene)
    options = {"REFERENCE": point, "REFERENCE_HEIGHT": float(truth[row, col])}
    result = calibrate(values, header={"fields": {"kz": field}}, **options)
    left = np.angle(result["values"] * np.exp(-1j * phases))[:, scene.stable]
    assert np.abs(np.exp(1j * left).mean(axis=0)).min() > 0.99


def test_a_bad_date_is_named_and_spoils_nothing(calibrate, scene, haze):
    values = scene.images * np.exp(1j * haze)
    values[9] *= np.exp(7j * np.random.default_rng(1).random((SIZE, SIZE)))
    result = calibrate(values)
    assert f"{TWIN.names[9]} is noise" in result["FINDINGS"]
    assert result["header"].calibration["left_out"] == [TWIN.names[9]]
    good = np.arange(31) != 9
    heights, coherence = beamform(result["values"][:, scene.stable], TWIN.kz[good])
    expected = scene.heights[0] + leak(haze[good], TWIN.kz[good])
    assert coherence.mean() > 0.97
    assert np.std(heights - expected[scene.stable]) < 0.65


def test_gaps_and_cut_off_parts_are_located(calibrate, scene, haze):
    values = scene.images * np.exp(1j * haze)
    values[:, :, 70:] *= np.exp(7j * np.random.default_rng(1).random((31, 1, 1)))
    result = calibrate(values, REFERENCE=a_stable_pixel(scene)[2])
    assert "falls apart into 2 parts" in result["log"]
    assert np.median(beamform(result["values"][:, scene.stable])[1]) > 0.96
    values[:, 30:] = noise((31, SIZE - 30, SIZE), np.random.default_rng(2))
    assert "to 95, columns 0 to 95" in calibrate(values)["log"].split("too few stable points")[1]


@pytest.mark.parametrize("method", METHODS)
def test_an_unstable_point_is_used_with_a_warning(calibrate, scene, method):
    row, col = np.argwhere(scene.counts == 0)[4000]
    result = calibrate(scene.images, METHOD=method, REFERENCE=f"{col + 0.5},{-row - 0.5}")
    assert "is not stable" in result["log"]
    assert (result["header"].calibration["row"], result["header"].calibration["col"]) == (row, col)


def test_the_point_may_be_given_on_the_map(run, tmp_path):
    path = run("simulatestack", ROWS=40, COLS=40, OUTPUT=tmp_path / "city.tif")["OUTPUT"]
    stack = open_stack(path)
    x, y = (stack.fields[name](stack.grid.window)[0, 12, 31] for name in ("longitude", "latitude"))
    for point in (f"{x},{y} [EPSG:4326]", "31.5,-12.5 [EPSG:4326]"):
        options = {"METHOD": "Reference point", "REFERENCE": point, "OUTPUT": tmp_path / "out.tif"}
        log = run("calibrate", STACK=path, **options)["log"]
        assert "row 12, column 31" in log
        assert ("read as a click" in log) == point.startswith("31.5")


def test_uneven_dates_are_reported_or_equalised(calibrate, scene):
    values = scene.images * np.linspace(1, 3, 31)[:, None, None]
    assert "differ in brightness" in calibrate(values, METHOD="Reference point")["log"]
    even = np.abs(calibrate(values, METHOD="Reference point", EQUALISE=True)["values"])
    assert even.mean(axis=(1, 2)) == pytest.approx(np.abs(values).mean(), rel=1e-4)


def test_refusals_name_the_cause_and_leave_no_output(calibrate, scene, tmp_path):
    holed = scene.images.copy()
    holed[4, 0, 0] = 0
    disjoint = scene.images.copy()
    disjoint[0, :50], disjoint[1, 50:] = 0, 0
    cases = [
        ("lies outside", scene.images, {"REFERENCE": "5,5"}),
        (f"no data in {TWIN.names[4]}", holed, {"REFERENCE": "0.5,-0.5"}),
        ("too few stable points", noise((31, 64, 64), np.random.default_rng(0)), {}),
        ("data on every date", disjoint, {"METHOD": "Reference point"}),
        ("data on every date", disjoint, {}),
        ("3 images are too few", holed[:3], {"images": TWIN.subset([0, 1, 2]), "MOTION": "Linear"}),
    ]
    for message, values, options in cases:
        with pytest.raises(QgsProcessingException, match=message):
            calibrate(values, **options)
        assert not (tmp_path / "out.tif").exists()


def test_cancelling_in_the_network_leaves_no_output(calibrate, scene, tmp_path):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 40 and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        calibrate(scene.images, feedback=feedback)
    assert not list(tmp_path.glob("*out.tif*"))
