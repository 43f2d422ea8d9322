import numpy as np
import pytest
from helpers import ROOT, open_layer, read_columns
from hypothesis import given, settings
from hypothesis import strategies as st
from qgis.core import QgsGeometry, QgsPoint

from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.geocoding.geocoder import Geocoder
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.storage.fields import sample
from sartomo.stack.storage.grid import Window
from sartomo.stack.storage.stack import open_stack


@pytest.fixture
def simulate(run, tmp_path):
    def simulate(**options):
        options = {"ROWS": 48, "COLS": 64, "TRUTH": "TEMPORARY_OUTPUT", **options}
        results = run("simulatestack", OUTPUT=tmp_path / "city.tif", **options)
        stack = open_stack(results["OUTPUT"])
        return stack, stack.read(stack.grid.window), read_columns(results["TRUTH"])

    return simulate


def singles(values, truth):
    """(looks, images), and the truth of the looks with one scatterer."""
    truth = {name: column[truth["scatterers"] == 1] for name, column in truth.items()}
    return values[:, truth["row"], truth["col"]].T, truth


def coherence(looks, phases):
    return np.abs((looks * np.exp(-1j * phases)).sum(axis=1)) / np.abs(looks).sum(axis=1)


def test_the_truth_explains_the_images_down_to_unit_noise(simulate):
    stack, values, truth = simulate(SNR=20)
    kz = stack.header.acquisitions.kz
    looks, one = singles(values, truth)
    gamma = (looks * np.exp(-1j * np.outer(one["height"], kz))).mean(axis=1)
    assert np.abs(gamma) == pytest.approx(one["amplitude"], abs=0.7)
    values[:, truth["row"], truth["col"]] = np.nan
    assert np.nanmean(np.abs(values) ** 2) == pytest.approx(1, abs=0.02)
    assert np.count_nonzero(truth["scatterers"] == 2) > 100
    assert set(truth["surface"]) == {"ground", "facade", "roof", "pole"}
    assert np.array_equal(truth["x"], truth["col"] + 0.5)
    assert np.array_equal(truth["z"], truth["height"])
    assert stack.header.calibration is not None


def test_the_geometry_is_the_published_twin(shared_data):
    table = np.genfromtxt(shared_data / "munich_twin.csv", delimiter=",", names=True, dtype=None,
                          encoding="utf-8")  # fmt: skip
    twin = munich_twin()
    assert [date.isoformat() for date in twin.dates] == list(table["date"])
    assert twin.kz == pytest.approx(table["kz"])


def test_motion_toward_the_sensor_advances_the_phase(simulate):
    stack, values, truth = simulate(SNR=25, MOTION="Linear and thermal")
    images = stack.header.acquisitions
    looks, one = singles(values, truth)
    millimetres = np.outer(one["velocity"], (images.days - images.days[0]) / 365.25)
    millimetres += np.outer(one["thermal"], images.temperatures)
    still = np.outer(one["height"], images.kz)
    assert coherence(looks, still + 4 * np.pi / 31 * millimetres).min() > 0.97
    assert coherence(looks, still).min() < 0.8


def test_atmosphere_has_its_strength_and_is_shared_by_a_bistatic_pair(simulate):
    _, clear, _ = simulate(BISTATIC=True)
    stack, hazy, _ = simulate(BISTATIC=True, ATMOSPHERE=1.5)
    screens = np.unwrap(np.unwrap(np.angle(hazy / clear), axis=1), axis=2)
    assert screens.std(axis=(1, 2)) == pytest.approx(1.5, rel=0.05)
    assert np.abs(np.exp(1j * screens[::2]) - np.exp(1j * screens[1::2])).max() < 1e-3
    assert stack.bands == 62
    assert stack.header.calibration is None


def test_the_ground_decorrelates_more_than_facades(simulate):
    stack, values, truth = simulate(SNR=30, DECORRELATION=30)
    looks, one = singles(values, truth)
    level = coherence(looks, np.outer(one["height"], stack.header.acquisitions.kz))
    assert level[one["surface"] == "ground"].mean() < 0.7
    assert level[one["surface"] == "facade"].mean() > 0.9


def test_the_point_response_is_band_limited(simulate):
    _, values, _ = simulate(SNR=40, SIDE_LOBES=True)
    power = (np.abs(np.fft.fft(values * np.hanning(64))) ** 2).mean(axis=(0, 1))
    assert power[np.abs(np.fft.fftfreq(64)) > 0.47].max() < 0.01 * power.mean()


@pytest.fixture(scope="module")
def whole():
    stack = Simulation(Scene(150, 140, atmosphere=1, side_lobes=True)).stack()
    return stack, stack.read(stack.grid.window)


@settings(max_examples=8)
@given(st.integers(100, 135), st.integers(100, 135), st.integers(1, 40))
def test_any_window_shows_the_same_city(whole, row, col, size):
    stack, values = whole
    window = Window(row, col, size, size).overlap(stack.grid.window)
    assert np.array_equal(stack.read(window), values[(..., *window.slices)])


def ratio(**effect):
    """(singles, images): the echoes with an effect over those without; and their truth."""
    plain, changed = (Simulation(Scene(64, 128, snr_db=60, **more)) for more in ({}, effect))
    (truth,) = changed.truth(Monitor())
    before, after = (
        singles(each.stack().read(plain.grid.window), truth) for each in (plain, changed)
    )
    return after[0] / before[0], after[1], plain.acquisitions


def test_a_seed_keeps_the_scene_that_was_released():
    released = open_stack(ROOT / "tests" / "released" / "0.1.0" / "stack.tif")
    settings = {name: value for name, value in released.header.origin.items() if name != "format"}
    window = released.grid.window
    values = Simulation(Scene(**settings)).stack().read(window)
    assert np.abs(values - released.read(window)).max() < 1e-3


def test_a_bowl_sinks_and_a_block_drops_as_the_truth_says():
    change, truth, images = ratio(subsidence=30, step=-5)
    millimetres = np.outer(truth["velocity"], (images.days - images.days[0]) / 365.25)
    millimetres[:, 15:] += truth["step"][:, None]
    assert coherence(change, 4 * np.pi / 31 * millimetres).min() > 0.999
    assert truth["velocity"].min() == pytest.approx(-30, abs=0.3)
    assert 0.1 < np.mean(truth["step"] == -5) < 0.3


def test_drift_and_glint_have_their_size():
    change, _, images = ratio(drift=0.2, glint=0.15)
    assert np.angle(change).std() == pytest.approx(0.2, rel=0.05)
    assert np.diff(np.angle(change)).std() < 0.12
    ends = np.abs(change[:, [images.kz.argmin(), images.kz.argmax()]])
    assert np.abs(ends - 1).max() == pytest.approx(0.15, abs=0.01)
    assert ends.mean(axis=1) == pytest.approx(1, abs=0.01)


def test_new_buildings_are_dark_until_their_first_date():
    change, truth, images = ratio(construction=0.5)
    exists = np.array(images.dates).astype(str) >= truth["first_date"][:, None]
    assert np.array_equal(np.abs(change) > 0.5, exists)
    assert set(truth["surface"][~exists[:, 0]]) == {"facade", "roof"}


def test_uneven_dates_differ_in_noise():
    stack = Simulation(Scene(64, 64, snr_db=-40, uneven_dates=3)).stack()
    levels = 10 * np.log10((np.abs(stack.read(stack.grid.window)) ** 2).mean(axis=(1, 2)))
    assert (levels.mean(), levels.std()) == pytest.approx((0, 3), abs=0.1)


def test_truth_footprints_and_ground_agree_on_the_map(run, tmp_path):
    outputs = dict.fromkeys(("TRUTH", "FOOTPRINTS"), "TEMPORARY_OUTPUT")
    city = run("simulatestack", ROWS=64, TOWER=120, OUTPUT=tmp_path / "city.tif", **outputs)
    stack, (truth,) = open_stack(city["OUTPUT"]), Simulation(Scene(64, tower=120)).truth(Monitor())
    above = truth["height"] - sample(stack.fields["height"], truth["row"], truth["col"])[0]
    assert above[truth["surface"] == "ground"].std() == pytest.approx(0.15, abs=0.02)
    assert np.count_nonzero(above > 100) > 50
    assert truth["height"].max() == pytest.approx(120, abs=2.5)

    places = Geocoder(stack, Monitor())(truth["row"], truth["col"], truth["height"])
    footprints = list(open_layer(city["FOOTPRINTS"]).getFeatures())
    assert len(footprints) == 4
    for index in np.flatnonzero(np.isin(truth["surface"], ["facade", "roof"]))[::7]:
        point = QgsGeometry(QgsPoint(float(places[0][index]), float(places[1][index])))
        building = min(footprints, key=lambda each: each.geometry().distance(point))
        if truth["surface"][index] == "roof":
            top = building["true_ground"] + building["true_height"]
            assert places.height[index] == pytest.approx(top, abs=0.6)
            assert building.geometry().distance(point) < 0.6 / 74_000
        else:
            assert building.geometry().distance(point) < 0.01 / 74_000
