import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from sartomo.solvers.calibration.arcs import Search
from sartomo.solvers.calibration.connections import (
    bridges,
    consistent,
    integrate,
    parts,
    short_arcs,
)
from sartomo.solvers.calibration.phase_model import PhaseModel
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.numerics.smoothing import Plate
from sartomo.solvers.simulation.twin import munich_twin

SEEDS = st.integers(0, 2**31)
PIXELS = st.sets(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=2, max_size=60)


@given(PIXELS, st.booleans())
def test_arcs_connect_any_pixels_and_sum_to_their_values(pixels, in_one_row):
    positions = np.array(sorted(pixels), dtype=float)
    if in_one_row:
        positions = np.column_stack([np.zeros(len(positions)), positions @ [13, 1]])
    count, rng = len(positions), np.random.default_rng(len(positions))
    arcs = short_arcs(positions, rng.random(count) < 0.5)
    assert not parts(count, arcs).any()
    values = rng.normal(size=(count, 2))
    summed = integrate(count, arcs, np.diff(values[arcs], axis=1)[:, 0], 1 + rng.random(len(arcs)))
    assert summed == pytest.approx(values - values[0], abs=1e-4)


@settings(max_examples=10)
@given(SEEDS)
def test_wrong_arcs_are_found(seed):
    rng = np.random.default_rng(seed)
    arcs = short_arcs(rng.uniform(0, 100, (300, 2)), np.arange(300) % 2 == 0)
    differences = np.diff(rng.normal(size=(300, 1))[arcs], axis=1)[:, 0]
    wrong = rng.random(len(arcs)) < 0.1
    differences[wrong] += rng.uniform(1, 5, (wrong.sum(), 1))
    kept = consistent(300, arcs, differences, np.ones(len(arcs)), 0.2, lambda: None)
    assert np.mean(kept == wrong) < 0.02


def test_bridges_are_the_best_arcs_without_a_loop():
    arcs = np.array([[0, 2], [1, 2], [2, 3], [0, 3]])
    chosen = bridges(np.array([0, 0, 1, 2]), arcs, np.array([0.2, 0.5, 0.4, 0.3]))
    assert sorted(chosen) == [1, 2]


@settings(max_examples=20)
@given(SEEDS, st.booleans())
def test_an_arc_unwraps_to_its_height_and_velocity(seed, paired):
    rng, twin = np.random.default_rng(seed), munich_twin()
    truth = rng.uniform(-1, 1, (20, 2)) * [50, 15]
    rates = np.array([twin.kz, 4 * np.pi / 31 * (twin.days - twin.days[0]) / 365.25])
    phases = truth @ rates + rng.uniform(0, 7, (20, 1))
    graph = Graph(tuple((n, n + 1) for n in range(30))) if paired else None
    kz, phases = (np.diff(twin.kz), np.diff(phases)) if paired else (twin.kz, phases)
    model = PhaseModel.of(twin, graph, Motion("Linear"))
    steps, misfit, _ = Search(model)(kz, np.exp(1j * phases))
    assert np.abs(misfit).max() < 0.02
    assert model.regress(kz, steps) == pytest.approx(truth, abs=0.01)


def test_a_plate_is_bilinear_and_averages_noise():
    rng = np.random.default_rng(0)
    rows, cols, points = np.linspace(0, 90, 19), np.linspace(0, 120, 25), rng.random((2, 800))
    points *= [[90], [120]]
    truth = np.sin(points[0] / 20) * np.cos(points[1] / 30)
    plate = Plate(rows, cols, *points)
    nodes = plate.fit((truth + rng.normal(0, 0.3, 800))[:, None], np.ones(800), 10)
    smooth = RegularGridInterpolator((rows, cols), nodes.reshape(19, 25))(points.T)
    assert (plate.at_points @ nodes)[:, 0] == pytest.approx(smooth, abs=1e-5)
    assert np.std(smooth - truth) < 0.1
