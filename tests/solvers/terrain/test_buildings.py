import numpy as np
import pytest
from clouds import LOOK, as_cloud, town
from hypothesis import given, settings
from hypothesis import strategies as st

from sartomo.solvers.terrain.buildings import building_heights
from sartomo.solvers.terrain.outlines import Outlines


def measure(xyz, footprints):
    outlines = Outlines((number, [ring]) for number, ring in enumerate(footprints))
    return building_heights(as_cloud(*xyz), outlines, len(footprints), lambda _: None)


def box(west, south, east, north):
    return np.array([west, east, east, west]) + 1j * np.array([south, south, north, north])


@pytest.mark.parametrize(
    ("kind", "limit"),
    [({}, 0.6), ({"shift": 6, "lot": 35}, 0.6), ({"on_roof": 0, "on_facade": 100}, 1)],
    ids=str,
)
def test_heights_and_their_error_bars(kind, limit):
    made = town(21, **kind)
    found, shift = measure(made.xyz, made.corners)
    errors = found.height - made.tallness
    assert np.sqrt(np.mean(errors**2)) < limit
    assert np.mean(np.abs(errors) < 1.96 * found.stdev) >= 0.9
    assert np.median(found.stdev) < limit
    assert np.abs(found.ground - made.terrain(made.corners.mean(axis=1))).mean() < 0.4
    assert abs(shift) == pytest.approx(kind.get("shift", 2), abs=0.8)


def test_an_empty_lot_and_a_far_footprint_get_nulls_and_a_twin_its_height():
    made = town(22, lots=4, on_ground=300)
    extra = [box(50, 50, 70, 70), box(5000, 0, 5020, 20), made.corners[5], made.corners[5] + 2j]
    found, _ = measure(made.xyz, [*made.corners, *extra])
    assert np.isnan(np.array(found)[:3, 16:18]).all()
    assert found.points[17] == 0
    assert found.height[[5, 18, 19]] == pytest.approx(made.tallness[5], abs=1)


def test_a_house_does_not_take_the_wall_of_the_tower_behind_it():
    rng = np.random.default_rng(23)
    street = rng.uniform(-60, 100, (1500, 2)) @ [1, 1j]
    street = street[(abs(street.real - 20) > 20) | (abs(street.imag - 10) > 10)]
    walls = np.repeat([0, 20], [20, 80]) + 20j * rng.random(100)
    place = np.r_[street, walls, rng.uniform(0, 20, (8, 2)) @ [1, 1j]]
    z = np.r_[0 * street.real, rng.uniform(0, 9, 20), rng.uniform(9, 40, 80), np.full(8, 9)]
    error = rng.normal(0, 0.8, len(z))
    place += error * LOOK
    found, _ = measure((place.real, place.imag, z + error), [box(0, 0, 20, 20), box(20, 0, 40, 20)])
    assert found.height == pytest.approx([9, 40], abs=1.5)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_distances_agree_with_geos(seed):
    ogr = pytest.importorskip("osgeo.ogr", reason="GEOS, the reference here, comes with GDAL")
    rng = np.random.default_rng(seed)
    outer = rng.uniform(8, 20, 9) * np.exp(2j * np.pi * np.arange(9) / 9)
    rings, places = [outer, box(-3, -2, 3, 2)], rng.uniform(-25, 25, (30, 2)) @ [1, 1j]
    texts = (", ".join(f"{p.real} {p.imag}" for p in [*ring, ring[0]]) for ring in rings)
    polygon = ogr.CreateGeometryFromWkt("POLYGON(({}), ({}))".format(*texts))
    points = [ogr.CreateGeometryFromWkt(f"POINT({p.real} {p.imag})") for p in places]
    expected = [polygon.Boundary().Distance(p) * (1 - 2 * polygon.Contains(p)) for p in points]
    outlines = Outlines([(0, [box(0, 0, 1, 1)]), (1, rings)])
    assert outlines.distances(places, np.ones(30, int)) == pytest.approx(expected)
