"""Scatterers that drift, glint, move and stand tall, through the public function."""

import datetime as dt

import numpy as np
import pytest
from cases import RAYLEIGH, TWIN, by_look, inversion, is_found, looks, spaced

import sartomo
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.inversion.inverter import Inversion
from sartomo.solvers.inversion.settings import Settings
from sartomo.solvers.inversion.survey import Survey

YEARS = ((TWIN.days - TWIN.days.mean()) / 365.25)[:, None, None]
RAMP = 2 * (TWIN.kz - TWIN.kz.mean())[:, None] / np.ptp(TWIN.kz)
COUNT = 1000


def invert(values, *pairs, **settings):
    return sartomo.invert(
        values, TWIN.kz, *pairs, dates=TWIN.dates, wavelength=TWIN.wavelength, **settings
    )


def split(table, count=COUNT):
    return np.count_nonzero(table["rank"] == 2) / count


def spoilt(kind, rng):
    """Singles at 24 dB, whose reflectivity is not constant."""
    late = np.arange(31)[:, None] > rng.integers(6, 14, COUNT)
    factor = {
        "glint": 1 + RAMP * rng.uniform(-0.15, 0.15, COUNT),
        "drift": np.exp(0.12j * rng.normal(size=(31, COUNT)).cumsum(axis=0)),
        "speeding up": np.exp(1j * YEARS[:, 0] ** 2 * rng.normal(0, 1.2, COUNT)),
        "built": late,
    }[kind]
    clean = looks(spaced(1, 0, COUNT, rng), 200, rng)
    return clean * factor + looks(np.zeros((0, COUNT)), 24, rng)


@pytest.mark.parametrize("kind", ["glint", "drift", "speeding up", "built"])
def test_an_imperfect_single_is_not_split(kind):
    values = spoilt(kind, np.random.default_rng(1))
    table = invert(values, motion="Linear", height_min=-30, height_max=30)
    assert len(set(table["look"])) > 0.99 * COUNT
    assert split(table) < 0.005
    ideal = invert(values, motion="Linear", height_min=-30, height_max=30, ideal_scatterers=True)
    assert split(ideal) > 0.02


@pytest.mark.parametrize("model", ["Pair likelihood", "Multi-master"])
def test_nor_does_a_glint_split_in_pairs(model):
    solver = inversion(model, criterion="False alarm rate", false_alarm=0.01)
    assert split(solver(spoilt("glint", np.random.default_rng(2))).scatterers) < 0.012


def test_bic_stays_the_papers():
    values = spoilt("glint", np.random.default_rng(3))
    real, ideal = (invert(values, criterion="BIC", ideal_scatterers=it) for it in (False, True))
    assert real["scatterers"].tolist() == ideal["scatterers"].tolist()
    assert split(real) > 0.1


@pytest.mark.parametrize("model", ["Single-master", "Pair likelihood", "Multi-master"])
def test_ideal_doubles_lose_little(model):
    rng = np.random.default_rng(4)
    solver = inversion(model, criterion="False alarm rate", false_alarm=0.01)
    truth = spaced(2, 0.6 * RAYLEIGH, 2000, rng)
    candidates, real = solver(looks(truth, 6, rng), candidates=True).candidates, solver.criterion()
    found, ideal = (
        is_found(each.selected(candidates), truth).mean()
        for each in (real, real._replace(uses_gains=False))
    )
    assert ideal - 0.03 < found <= ideal


def test_weights_beat_the_plain_fit_and_their_error_bars_cover():
    rng = np.random.default_rng(5)
    truth, spreads = spaced(1, 0, COUNT, rng), np.where(np.arange(31) % 5 == 0, 0.6, 0.15)
    errors = spreads[:, None] * rng.normal(size=(31, COUNT))
    errors += 0.06 * rng.normal(size=(31, COUNT)).cumsum(axis=0)
    values = looks(truth, 25, rng) * np.exp(1j * errors)
    table = invert(values, motion="None", max_scatterers=1)
    plain = inversion("Single-master", max_scatterers=1)(values).scatterers
    error = table["height"] - truth[0]
    assert error.std() < 0.8 * (plain["height"] - truth[0]).std()
    assert 0.92 < np.mean(np.abs(error) < 1.96 * table["h_stdev"]) < 0.98


@pytest.mark.parametrize(
    ("millimetres", "fields"),
    [
        (0 * YEARS, set()),
        (4 * YEARS, {"velocity"}),
        (3 * np.cos(2 * np.pi * YEARS), {"seasonal"}),
        (4 * YEARS + 3 * np.cos(2 * np.pi * YEARS), {"velocity", "seasonal"}),
    ],
    ids=["still", "linear", "seasonal", "both"],
)
def test_auto_finds_the_motion_that_a_fifth_of_the_scene_has(millimetres, fields):
    rng = np.random.default_rng(6)
    moves = (np.arange(150) % 5 == 0) * rng.uniform(0.5, 1.5, 150)
    values = looks(spaced(1, 0, 150, rng), 15, rng, millimetres=millimetres * moves)
    table = invert(values, criterion="BIC", max_scatterers=1)
    assert {"velocity", "seasonal"} & set(table) == fields


def test_auto_prefers_temperatures_to_a_sine():
    rng = np.random.default_rng(7)
    warmth = 10 * np.cos(2 * np.pi * YEARS) + rng.normal(0, 3, YEARS.shape)
    values = looks(spaced(1, 0, 60, rng), 20, rng, millimetres=0.2 * warmth)
    table = invert(values, temperatures=warmth.ravel(), criterion="BIC", max_scatterers=1)
    assert np.median(table["thermal"]) == pytest.approx(0.2, abs=0.02)


def test_a_tower_is_found_also_in_layover_with_the_ground():
    rng = np.random.default_rng(8)
    tall = np.linspace(30, 400, 60)
    town, tower, both = spaced(1, 0, 500, rng), tall[None], np.stack([0 * tall, tall])
    table = invert(np.hstack([looks(heights, 15, rng) for heights in (town, tower, both)]))
    assert np.mean(np.abs(by_look(table, 1, 620)[0, 500:560] - tall) < 1) > 0.95
    assert np.mean(np.abs(by_look(table, 2, 620)[:, 560:] - both) < 1) > 0.9


@pytest.mark.parametrize("fast", [20, 200], ids=["a corner", "most of the scene"])
def test_velocities_need_no_limit(fast):
    rng = np.random.default_rng(9)
    truth = np.where(np.arange(300) < fast, rng.uniform(-120, -25, 300), rng.normal(0, 3, 300))
    values = looks(spaced(1, 0, 300, rng), 15, rng, millimetres=YEARS * truth)
    table = invert(values, max_scatterers=1)
    assert np.mean(np.abs(by_look(table, 1, 300, "velocity") - truth) < 1) > 0.98


def test_a_named_limit_is_obeyed_and_what_it_hides_is_counted():
    rng = np.random.default_rng(10)
    solver = inversion("Single-master", motion=Motion("Linear", 20), max_scatterers=1)
    values = looks([[143] * 3 + [0] * 3], 20, rng, millimetres=YEARS * ([0] * 3 + [-74] * 3))
    result = solver(values)
    assert result.beyond == {"HEIGHT_MAX 150": 3, "VELOCITY_MAX -80": 3}
    assert np.abs(result.scatterers["height"]).max(initial=0) <= 30
    assert invert(values[:, :3], height_min=-10)["height"] == pytest.approx(143, abs=1)


def test_open_ranges_let_no_more_noise_in():
    noise = looks(np.zeros((0, 30_000)), 0, np.random.default_rng(11))
    table = invert(noise, max_scatterers=1)
    assert len(table["height"]) < 0.0015 * 30_000
    assert "velocity" not in table


@pytest.mark.parametrize("model", ["Single-master", "Multi-master"])
def test_a_wide_range_finds_near_and_far_pairs(model):
    rng = np.random.default_rng(12)
    truth = spaced(2, 1.5 * RAYLEIGH, 100, rng) + 300
    truth[0, ::2] -= 600
    solver = inversion(model, height_min=-500, height_max=500, height_step=None)
    assert is_found(solver(looks(truth, 20, rng)).scatterers, truth).mean() > 0.9


@pytest.mark.parametrize("motion", ["None", "Linear"])
def test_giving_up_on_hopeless_doubles_changes_no_result(motion):
    rng = np.random.default_rng(13)
    values = looks(spaced(2, RAYLEIGH, 1500, rng), 10, rng, amplitudes=rng.random((2, 1500)) ** 2)
    solver = inversion("Single-master", motion=Motion(motion, 20), criterion="False alarm rate")
    assert np.mean(solver(values).orders == solver(values, candidates=True).orders) > 0.997


def test_auto_falls_back_where_its_choice_is_too_large_to_search():
    dates = [TWIN.dates[0] + dt.timedelta(11 * n) for n in range(400)]
    images = Acquisitions(np.random.default_rng(14).normal(0, 0.1, 400), dates, 0.031)
    solver = Inversion(images, None, Settings()).given(Survey("Linear and seasonal"))
    assert solver.settings.motion.model == "Linear"
    assert "too large" in solver.survey.reason


def test_a_tiny_range_is_not_copied_without_end():
    solver, checks = inversion("Single-master", motion=Motion("Linear", 1e-3)), []
    solver(looks([[143.0]], 20, np.random.default_rng(15)), check=lambda: checks.append(1))
    assert 0 < len(checks) < 100
