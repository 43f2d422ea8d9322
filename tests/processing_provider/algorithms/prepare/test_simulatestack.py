import numpy as np
import pytest
from helpers import read_columns
from hypothesis import given, settings
from hypothesis import strategies as st

from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.steps.simulate import Scene, Simulation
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
