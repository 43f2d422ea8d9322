import numpy as np
import pytest
from clouds import as_cloud, town
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from sartomo.solvers.terrain.lattice import Lattice, spacing
from sartomo.solvers.terrain.surface import filled, is_supported

PLACES = np.random.default_rng(0).uniform(0, 600, (2, 2000))


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"hills": 15, "slope": 0.2},
        {"hall": 200},
        {"outliers": 0.1},
        {"on_ground": 4},
        {"on_ground": 25, "on_facade": 5, "on_roof": 90},
    ],
    ids=str,
)
def test_the_ground_is_found_under_buildings_too(kind):
    made = town(11, **kind)
    ground = as_cloud(*made.xyz).ground
    errors = ground(*PLACES) - made.terrain(PLACES[0] + 1j * PLACES[1])
    assert np.sqrt(np.mean(errors**2)) < 0.6
    assert np.mean(np.abs(errors) < 1.96 * ground.stdev(*PLACES)) > 0.8
    # On a slope, the shift in range takes back or adds up to a quarter of an error.
    assert ground.roughness == pytest.approx(0.8, abs=0.25)


def test_a_point_far_away_changes_nothing():
    x, y, z = town(12, lots=5).xyz
    plain, strayed = as_cloud(x, y, z), as_cloud(np.r_[x, -5e5], np.r_[y, -5e6], np.r_[z, 0])
    assert strayed.ground(x, y) == pytest.approx(plain.ground(x, y))


@settings(max_examples=15)
@given(st.integers(10, 60), st.sampled_from([0, 1, 100, 5e4]), st.sampled_from([0, 30, 1e4]))
def test_level_points_in_any_layout_are_their_own_ground(count, width, height):
    x, y = np.random.default_rng(count).random((2, count)) * [[width], [height]]
    assert np.abs(as_cloud(x, y, np.full(count, 77.0)).above_ground()).max() < 1e-3


def test_a_lattice_interpolates_as_scipy_does():
    lattice = Lattice.over(*PLACES, 50, 10**6)
    values = np.random.default_rng(1).normal(size=lattice.shape)
    expected = RegularGridInterpolator(lattice.axes(), values)(PLACES[::-1].T)
    assert lattice.at(values, *PLACES) == pytest.approx(expected)


def test_spacing_ignores_where_there_are_no_points():
    x, y = PLACES
    assert spacing(np.r_[x, x + 3000], np.r_[y, y + 3000]) == pytest.approx(600 / 2000**0.5, 0.2)


def test_lone_points_are_not_supported():
    x, y, z = town(13, lots=5, outliers=0, on_roof=40).xyz
    z[:3] += [70, 90, -20]
    supported = is_supported(as_cloud(x, y, z), spacing(x, y), lambda _: None)
    assert not supported[:3].any()
    assert supported.mean() > 0.9


@pytest.mark.parametrize(("width", "is_filled"), [(3, True), (6, True), (8, False)])
def test_only_narrow_gaps_are_filled(width, is_filled):
    image = np.ones((30, 40))
    image[:, 10 : 10 + width] = image[:, 30:] = np.nan
    result = filled(image, 6)
    assert (np.isfinite(result[:, 10 : 10 + width]) == is_filled).all()
    assert np.isnan(result[:, 30:]).all()
