from dataclasses import replace

import numpy as np
import pytest
from cases import RAYLEIGH, SHORT, TWIN, by_look, inversion, is_found, looks, spaced

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.geometry import strategies
from sartomo.solvers.geometry.motion import Motion

YEARS = np.array([(date - TWIN.dates[0]).days for date in TWIN.dates])[:, None, None] / 365.25
DAY_OF_YEAR = np.array([int(date.strftime("%j")) for date in TWIN.dates])[:, None, None]


def test_two_velocities_reach_their_bound():
    rng = np.random.default_rng(0)
    truth, velocities = spaced(2, 1.2 * RAYLEIGH, 500, rng), rng.uniform(-15, 15, (2, 500))
    values = looks(truth, 12, rng, millimetres=YEARS * velocities)
    table = inversion("Single-master", motion=Motion("Linear"))(values).scatterers
    found = is_found(table, truth)
    errors = (by_look(table, 2, 500, "velocity") - velocities)[:, found]
    # One scatterer's bound, which two can only exceed.
    design = np.column_stack([np.ones(31), TWIN.kz, 4e-3 * np.pi / 0.031 * YEARS.ravel()])
    bound = np.sqrt(np.linalg.inv(2 * 10**1.2 * design.T @ design)[2, 2])
    assert found.mean() >= 0.95
    assert np.sqrt(np.mean(errors**2)) <= 1.3 * bound
    assert (
        0.92 < (np.abs(errors) < 1.96 * by_look(table, 2, 500, "v_stdev")[:, found]).mean() < 0.97
    )


@pytest.mark.parametrize(
    ("method", "model", "trials"),
    [
        ("NLS", "Multi-master", 200),
        ("NLS", "Pair likelihood", 200),
        ("BiCRAM", "Multi-master", 20),
        ("L1RLS", "Single-master", 20),
        ("Tikhonov", "Single-master", 50),
    ],
)
def test_each_scatterer_has_its_own_velocity(method, model, trials):
    rng = np.random.default_rng(1)
    truth, velocities = spaced(2, 1.5 * RAYLEIGH, trials, rng), rng.uniform(-12, 12, (2, trials))
    values = looks(truth, 45, rng, millimetres=YEARS * velocities)
    table = inversion(model, method=method, motion=Motion("Linear"))(values).scatterers
    assert (np.abs(by_look(table, 2, trials, "velocity") - velocities) < 0.3).mean() >= 0.85


@pytest.mark.parametrize("model", ["Single-master", "Multi-master"])
def test_seasonal_amplitude_and_peak_day(model):
    rng = np.random.default_rng(2)
    truth, size, day = spaced(1, 0, 40, rng), rng.uniform(2, 7, 40), rng.uniform(20, 340, 40)
    motion = 3 * YEARS + size * np.cos(2 * np.pi * (DAY_OF_YEAR - day) / 365.25)
    solver = inversion(
        model, strategies.chain(TWIN), motion=Motion("Linear and seasonal"), max_scatterers=1
    )
    table = solver(looks(truth, 60, rng, millimetres=motion)).scatterers
    assert table["seasonal"] == pytest.approx(size, abs=0.05)
    assert table["peak_day"] == pytest.approx(day, abs=1)
    assert table["velocity"] == pytest.approx(3, abs=0.05)


def test_a_known_peak_day_gives_a_signed_amplitude():
    rng = np.random.default_rng(3)
    motion = np.array([-4, 5]) * np.cos(2 * np.pi * (DAY_OF_YEAR - 200) / 365.25)
    solver = inversion("Single-master", motion=Motion("Seasonal", peak_day=200))
    table = solver(looks([[3, -8]], 80, rng, millimetres=motion)).scatterers
    assert table["seasonal"] == pytest.approx([-4, 5], abs=0.01)


def test_thermal_motion_of_a_roof_above_still_ground():
    rng = np.random.default_rng(4)
    images = replace(TWIN, temperatures=rng.uniform(-5, 30, 31))
    motion = images.temperatures[:, None, None] * np.array([[0], [0.6]])
    solver = inversion("Pair likelihood", images=images, motion=Motion("Linear and thermal"))
    table = solver(looks([[-9], [14]], 60, rng, millimetres=motion)).scatterers
    assert by_look(table, 2, 1, "thermal").ravel() == pytest.approx([0, 0.6], abs=0.01)


def test_bistatic_pairs_admit_that_they_cannot_see_a_singles_velocity():
    images = replace(SHORT, dates=[SHORT.dates[n // 2 * 2] for n in range(14)], names=())
    graph = strategies.sequential_pairs(images)
    solver = inversion("Pair likelihood", graph, images, motion=Motion("Linear"), max_scatterers=1)
    table = solver(looks([[7.0]], 40, np.random.default_rng(5), images)).scatterers
    assert table["height"] == pytest.approx(7, abs=0.3)
    assert table["v_stdev"] > 20
    assert np.isnan(table["velocity"])
    assert "fields stay empty" in solver.warnings[0]


def test_motion_counts_in_the_criterion():
    misfits, samples = np.array([[0.5], [0.4]]), np.array([31])
    still, moving = (
        inversion("Single-master", motion=Motion(name)).criterion().scores(misfits, samples)
        for name in ("None", "Linear")
    )
    paper = 2 * np.log([1, 0.5, 0.4]) + (5 * np.arange(3) + 1) * np.log(31) / 31
    assert 2 * still.ravel() == pytest.approx(paper - paper[0])
    assert (moving > still)[1:].all()


def test_thermal_motion_without_temperatures_is_refused():
    with pytest.raises(SartomoError, match="'temperature' column"):
        inversion("Single-master", motion=Motion("Thermal"))
