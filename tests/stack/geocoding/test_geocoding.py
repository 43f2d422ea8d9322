"""Geocoding against ranges from a satellite, computed in Earth-centred coordinates."""

import numpy as np
import pytest
from osgeo import osr

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.geocoding.geocoder import Geocoder
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.earth import utm_zone
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack

SIZE = 40
# Metres. The range circle bends by 0.1 m over 100 m of height at an incidence of 25°.
TOLERANCE = 0.2
ROWS, COLS = np.mgrid[:SIZE, :SIZE]
HEIGHTS = np.random.default_rng(0).uniform(-20, 100, ROWS.shape)


def system(code):
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(code)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def convert(points, source, target):
    transform = osr.CoordinateTransformation(system(source), system(target))
    return np.reshape(transform.TransformPoints(points.reshape(-1, 3).tolist()), points.shape)


class Scene:
    """A straight track: a pixel is a place along it and a range from it."""

    def __init__(self, longitude=26.7, latitude=58.4, azimuth=280.0, incidence=37.0):
        here = np.array([longitude, latitude, 0])
        steps = np.array([[1e-5, 0, 0], [0, 1e-5, 0], [0, 0, 1]])
        origin, axes = convert(here, 4979, 4978), convert(here + steps, 4979, 4978)
        east, north, self.up = (axes - origin) / np.linalg.norm(axes - origin, axis=1)[:, None]
        self.away = np.sin(np.radians(azimuth)) * east + np.cos(np.radians(azimuth)) * north
        self.incidence = np.radians(incidence)
        sensor = origin - 7e5 * self._ray(np.array(self.incidence))
        self.sensors = sensor + 10.0 * ROWS[..., None] * np.cross(self.up, self.away)
        self.ranges = 7e5 + 2.3 * COLS
        self.terrain = 300 + np.random.default_rng(1).normal(0, 8, ROWS.shape)
        points = self.points(self.terrain)
        ground = convert(points, 4978, 4979)
        vertical = convert(ground + steps[2], 4979, 4978) - points
        cosine = np.sum(vertical * (self.sensors - points), axis=2) / self.ranges
        self.rasters = {
            "longitude": ground[..., 0],
            "latitude": ground[..., 1],
            "height": self.terrain.copy(),
            "incidence": np.degrees(np.arccos(cosine)),
        }

    def _ray(self, angle):
        return np.sin(angle)[..., None] * self.away - np.cos(angle)[..., None] * self.up

    def points(self, heights):
        """Where each pixel's range circle reaches a height above the ellipsoid."""
        angle = np.full(ROWS.shape, self.incidence)
        for _ in range(4):
            points = self.sensors + self.ranges[..., None] * self._ray(angle)
            angle += (heights - convert(points, 4978, 4979)[..., 2]) / (self.ranges * np.sin(angle))
        return points

    def geocoder(self, monitor=None, **header):
        fields = {
            name: lambda window, values=values: values[None, window.slices[0], window.slices[1]]
            for name, values in self.rasters.items()
        }
        stack = Stack(Header(munich_twin(), **header), Grid(SIZE, SIZE), None, fields, "a.tif")
        return Geocoder(stack, monitor or Monitor())

    def errors(self, estimates, absolute, **options):
        found = self.geocoder(**options)(ROWS.ravel(), COLS.ravel(), estimates.ravel())
        found = np.column_stack(found).reshape(SIZE, SIZE, 3)
        placed = np.isfinite(found).all(axis=2)
        points = convert(np.nan_to_num(found), 4979, 4978)
        return np.where(placed, np.linalg.norm(points - self.points(absolute), axis=2), np.nan)


@pytest.mark.parametrize(
    "place", [(26.7, 58.4, 280, 37), (-70.6, -33.4, 78, 25), (179.9995, -16.8, 100, 48)]
)
def test_scatterers_reach_their_true_positions(place):
    scene = Scene(*place)
    absolute = scene.terrain + HEIGHTS
    assert scene.errors(absolute, absolute, surface="Ellipsoid").max() < TOLERANCE
    assert scene.errors(HEIGHTS, absolute, surface="DEM").max() < TOLERANCE


@pytest.mark.parametrize("surface", ["Ellipsoid", "DEM"])
def test_a_reference_point_of_unknown_height_is_put_on_the_ground(surface):
    scene, monitor = Scene(), Monitor()
    absolute = scene.terrain + HEIGHTS - HEIGHTS[7, 9]
    above = absolute - (scene.terrain if surface == "DEM" else 0)
    point = {"method": "Reference point", "row": 7, "col": 9, "known_height": False}
    options = {"surface": surface, "calibration": point, "monitor": monitor}
    assert scene.errors(above - above[7, 9], absolute, **options).max() < TOLERANCE
    assert "row 7, column 9" in " ".join(monitor.infos)
    point["known_height"] = True
    assert scene.errors(above, absolute, **options).max() < TOLERANCE


@pytest.mark.parametrize("longitude", [26.7, 179.9995])
@pytest.mark.parametrize("filler", [np.nan, -999, 0])
def test_small_holes_are_filled_even_on_rough_terrain(longitude, filler):
    scene = Scene(longitude, azimuth=100)
    for hole in (np.s_[0, 0], np.s_[10:19, 12:21], np.s_[:, 30], np.s_[-1, :8]):
        scene.rasters["longitude"][hole] = scene.rasters["latitude"][hole] = filler
    scene.rasters["incidence"][3, 3] = filler
    assert scene.errors(HEIGHTS, scene.terrain + HEIGHTS, surface="DEM").max() < TOLERANCE
    scene.rasters["height"][25:28, 4:7] = -32768
    assert scene.errors(HEIGHTS + 300, HEIGHTS + 300, surface="Ellipsoid").max() < TOLERANCE


def test_a_large_hole_gives_no_position_rather_than_a_wrong_one():
    scene = Scene()
    scene.rasters["latitude"][10:, 15:] = np.nan
    errors = scene.errors(HEIGHTS + 300, HEIGHTS + 300, surface="Ellipsoid")
    assert np.isnan(errors[16:, 21:]).all()
    assert np.isfinite(errors[:10]).all()
    assert np.nanmax(errors) < TOLERANCE


def test_a_map_projected_stack_shifts_along_its_look_direction():
    # On the zone's central meridian, grid north is north and the scale is 0.9996.
    grid = Grid(4, 4, (499_996, 2, 0, 5_300_000, 0, -2), system(32632).ExportToWkt())
    values = {"incidence": 45, "height": 500, "look_azimuth": 90}
    fields = {name: NodeField.constant(value) for name, value in values.items()}
    stack = Stack(Header(munich_twin(), surface="DEM"), grid, None, fields)
    found = Geocoder(stack, Monitor())(np.array([1]), np.array([2]), np.array([30.0]))
    point = convert(np.column_stack(found), 4326, 32632)[0]
    assert point == pytest.approx([500_001 + 30 * 0.9996, 5_299_997, 530], abs=0.01)
    del fields["look_azimuth"]
    with pytest.raises(SartomoError, match="LOOK_AZIMUTH"):
        Geocoder(stack, Monitor())


@pytest.mark.parametrize(("name", "remedy"), [("latitude", "LATITUDE"), ("incidence", "INCIDENCE")])
def test_missing_geometry_is_refused_with_the_remedy(name, remedy):
    scene = Scene()
    scene.rasters[name][:] = np.nan
    with pytest.raises(SartomoError, match="no valid positions"):
        scene.geocoder()
    del scene.rasters[name]
    with pytest.raises(SartomoError, match=remedy):
        scene.geocoder()


def test_without_a_height_raster_the_datum_says_what_z_counts_from():
    scene, monitor = Scene(), Monitor()
    assert scene.geocoder(surface="DEM", vertical_datum="EGM96").vertical_datum == "EGM96"
    del scene.rasters["height"]
    geocoder = scene.geocoder(monitor, surface="DEM", vertical_datum="EGM96")
    assert geocoder.vertical_datum == "Relative to the DEM"
    assert "HEIGHT" in monitor.warnings[0]


def test_the_local_crs():
    places = [(11.6, 48.1), (-70.6, -33.4), (289.4, -33.4), (180, 10), (0, -85)]
    codes = [f"EPSG:{code}" for code in (32632, 32719, 32719, 32601, 5042)]
    assert [utm_zone(*place) for place in places] == codes
    assert Scene(179.9995, 10, 100).geocoder().local_crs in ("EPSG:32660", "EPSG:32601")
