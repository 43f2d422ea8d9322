import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartomo.solvers.validation.facade import FacadeProfile, distance_to, inside

qgis = pytest.importorskip("qgis.core", reason="GEOS, the reference here, comes with QGIS")
seeds = st.integers(0, 2**32 - 1)


def as_points(vertices):
    return [qgis.QgsPointXY(*vertex) for vertex in vertices.tolist()]


@given(seeds)
def test_distance_equals_that_of_geos_and_is_positive_on_the_left(seed):
    rng = np.random.default_rng(seed)
    line = np.column_stack([np.arange(5.0), rng.uniform(0, 3, 5)])
    x, y = rng.uniform(0, 4, 30), rng.uniform(-2, 5, 30)
    distances, beside = distance_to(line, x, y)
    shape = qgis.QgsGeometry.fromPolylineXY(as_points(line))
    points = map(qgis.QgsGeometry.fromPointXY, as_points(np.column_stack([x, y])))
    side = np.sign(y - np.interp(x, *line.T))
    expected = side * [shape.distance(point) for point in points]
    np.testing.assert_allclose(distances[beside], expected[beside], atol=1e-5)


@given(seeds)
def test_inside_agrees_with_geos_around_a_hole(seed):
    rng = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * np.arange(7) / 7)
    rings = [(turns * rng.uniform(low, low + 1, 7))[[*range(7), 0]] for low in (2.5, 0.5)]
    rings = [np.column_stack([ring.real, ring.imag]) for ring in rings]
    points = rng.uniform(-4, 4, (40, 2))
    polygon = qgis.QgsGeometry.fromPolygonXY([as_points(ring) for ring in rings])
    assert inside(rings, *points.T).tolist() == [polygon.contains(p) for p in as_points(points)]


@given(seeds)
def test_leave_one_out_equals_fitting_again_without_each_point(seed):
    rng = np.random.default_rng(seed)
    distances = np.r_[0, 3, 7, 9, rng.integers(0, 10, 5)].astype(float)
    heights = rng.normal(size=9)
    expected = [
        FacadeProfile(np.delete(distances, n), np.delete(heights, n))(distances[n]) - heights[n]
        for n in range(9)
    ]
    errors = FacadeProfile(distances, heights).leave_one_out()
    np.testing.assert_allclose(errors, expected, atol=1e-9)
