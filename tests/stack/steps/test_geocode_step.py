"""The terrain, on points whose smooth error is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import save_raster
from scipy.ndimage import gaussian_filter

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.inversion.scatterers import joined, rows_of
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.geocoding import terrain
from sartomo.stack.monitor import GOOD, UNUSABLE, Monitor
from sartomo.stack.steps.geocode import TERRAIN, Geocoding, Placement
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.projection import DEGREES, Projection, system
from sartomo.stack.storage.stack import Stack

SIZE, PIXEL, CRS = 120, 4.0, "EPSG:32632"
GRID = Grid(SIZE, SIZE, (500_000, PIXEL, 0, 5_300_000, 0, -PIXEL), system(CRS).ExportToWkt())
MIDDLE = SIZE // 2
LAGS = np.array([5, 10, 20, 40, 80, 160])


class Scene:
    """Half of the points are on the ground. Heights count from the middle pixel's."""

    def __init__(self, seed=0, relief=5.0, count=1200, error=2.0):
        rng = np.random.default_rng(seed)
        fields = gaussian_filter(rng.normal(size=(2, 3 * SIZE, 3 * SIZE)), (0, 25, 25), mode="wrap")
        hills, smooth = (fields / fields.std())[:, :SIZE, :SIZE]
        self.dem, smooth = 400 + relief * hills, error * (smooth - smooth[MIDDLE, MIDDLE])
        rows, cols = rng.integers(SIZE, size=(2, count))
        self.tallness = np.where(rng.random(count) < 0.5, 0, rng.uniform(3, 30, count))
        self.truth, stdev = self.dem[rows, cols] + self.tallness, rng.uniform(0.1, 0.4, count)
        height = self.truth - self.dem[MIDDLE, MIDDLE] + smooth[rows, cols] + rng.normal(0, stdev)
        self.points = {"row": rows, "col": cols, "height": height, "h_stdev": stdev}
        self.points["number"] = np.arange(count)
        expected = error * np.sqrt(2 - 2 * np.exp(-((LAGS / 50) ** 2)))
        self.calibration = {"row": MIDDLE, "col": MIDDLE, "known_height": False}
        self.calibration["smooth_error"] = {"distance": LAGS.tolist(), "stdev": expected.tolist()}
        self.fields = {"incidence": NodeField.constant(40), "look_azimuth": NodeField.constant(90)}
        self.fields["height"] = lambda window: self.dem[window.slices][None]
        self.header = Header(munich_twin(), surface="Ellipsoid", vertical_datum="WGS 84 ellipsoid")

    def geocode(self, parts=1, **placement):
        header, self.monitor = replace(self.header, calibration=self.calibration), Monitor()
        stack = Stack(header, GRID, None, self.fields)
        step = Geocoding(stack, Placement(**placement), self.monitor)
        order = np.array_split(np.arange(len(self.points["row"])), parts)
        tables = [rows_of(self.points, part) for part in order]
        step.survey(tables[::-1])
        found = joined([{**table, "x": x, "y": y} for x, y, _, table in step.placed(tables)])
        self.record = step.record
        return {**found, "error": found["abs_height"] - self.truth[found["number"]]}


def save_dem(path, heights):
    return save_raster(path, heights, transform=GRID.transform, epsg=32632, no_data=-9999)


def rms(values):
    return np.sqrt(np.mean(values**2))


def covered(found):
    return np.mean(np.abs(found["error"]) < 1.96 * found["abs_stdev"])


@pytest.mark.parametrize("seed", range(4))
def test_the_tie_removes_the_smooth_error_and_error_bars_cover_either_way(seed):
    scene = Scene(seed)
    if seed % 2:
        del scene.calibration["smooth_error"]
    loose = scene.geocode()
    assert not scene.monitor.findings
    tied = scene.geocode(tie=TERRAIN)
    assert not scene.monitor.findings
    assert rms(tied["error"]) < 0.4 < 1 < rms(loose["error"])
    assert min(covered(tied), covered(loose)) > 0.9
    assert np.median(tied["abs_stdev"]) < 0.6
    assert rms(tied["height_agl"][scene.tallness == 0]) < 0.5
    # The radar looks east, so what is lowered also comes west.
    lowered = loose["abs_height"] - tied["abs_height"]
    assert loose["x"] - tied["x"] == pytest.approx(lowered / np.tan(np.radians(40)), abs=0.02)


def test_without_any_dem_error_bars_grow_as_calibration_says():
    scene = Scene()
    del scene.fields["height"]
    found = scene.geocode(tie=TERRAIN)
    assert scene.record["tie"] == "Reference point"
    assert "there is no DEM" in " ".join(scene.monitor.warnings)
    far = np.hypot(found["row"] - MIDDLE, found["col"] - MIDDLE)
    smooth = 2 * np.sqrt(2 - 2 * np.exp(-((far / 50) ** 2)))
    assert found["abs_stdev"] == pytest.approx(np.hypot(smooth, found["h_stdev"]), abs=0.25)
    del scene.calibration["smooth_error"]
    scene.geocode()
    assert "'abs_stdev' lacks" in " ".join(scene.monitor.warnings)


@pytest.mark.parametrize("has_raster", [True, False])
def test_a_dem_in_another_crs(tmp_path, has_raster):
    from osgeo import gdal

    scene, path = Scene(1), str(tmp_path / "degrees.tif")
    wider = (499_980, PIXEL, 0, 5_300_020, 0, -PIXEL)
    own = save_raster(tmp_path / "own.tif", np.pad(scene.dem, 5, "edge"), None, wider, 32632)
    gdal.Warp(path, own, dstSRS=DEGREES, resampleAlg="bilinear")
    if not has_raster:
        del scene.fields["height"]
    assert rms(scene.geocode(tie=TERRAIN, dem=path)["error"]) < 0.4


def test_the_tie_survives_buildings_and_holes_in_the_dem_and_unseen_ground(tmp_path):
    scene, rng = Scene(2), np.random.default_rng(0)
    dem = scene.dem.copy()
    for row, col in rng.integers(110, size=(25, 2)):
        dem[row : row + 10, col : col + 10] += rng.uniform(6, 20)
    dem[80:105, 20:50] = -9999
    is_downtown = (abs(scene.points["row"] - 35) < 18) & (abs(scene.points["col"] - 75) < 18)
    scene.points = rows_of(scene.points, ~is_downtown | (scene.tallness > 0))
    found = scene.geocode(tie=TERRAIN, dem=save_dem(tmp_path / "dem.tif", dem))
    assert len(found["error"]) == len(scene.points["row"])
    assert rms(found["error"]) < 0.5
    assert covered(found) > 0.9
    assert not scene.monitor.findings


def test_a_good_stack_does_not_follow_a_forest_in_the_dem(tmp_path):
    scene = Scene(3, error=0.1)
    forest = 6 * np.exp(-(np.hypot(*(np.indices(scene.dem.shape) - 60)) ** 2) / 800)
    found = scene.geocode(tie=TERRAIN, dem=save_dem(tmp_path / "dem.tif", scene.dem + forest))
    assert np.std(found["error"]) < 0.5 * forest.std()
    assert covered(found) > 0.9


def test_a_geoid_changes_heights_and_the_datum_but_no_position(tmp_path):
    scene = Scene(count=400)
    plain = scene.geocode(tie=TERRAIN)
    # As geoids come: from 0° to 360°, here rising by 1 m a degree of latitude.
    slope = np.repeat(np.arange(89.5, -90, -1)[:, None], 360, axis=1)
    raster = save_raster(tmp_path / "egm.tif", slope, None, (0, 1, 0, 90, 0, -1), 4326)
    sea_dem = save_dem(tmp_path / "sea.tif", scene.dem - 47.85)
    for placement, lower, datum in (
        ({"geoid": 47.85}, 47.85, "Sea level (geoid: 47.85 m)"),
        ({"geoid": raster}, plain["latitude"], "Sea level (geoid: egm.tif)"),
        ({"geoid": raster, "dem": sea_dem}, plain["latitude"], "Sea level (geoid: egm.tif)"),
        ({"dem": sea_dem}, 47.85, "That of sea.tif"),
    ):
        found = scene.geocode(tie=TERRAIN, **placement)
        assert found["abs_height"] == pytest.approx(plain["abs_height"] - lower, abs=0.1)
        assert found["x"] == pytest.approx(plain["x"], abs=0.1)
        assert scene.record["vertical_datum"] == datum
        assert len(scene.monitor.findings) == ("geoid" not in placement)
    assert "47.9 m below" in scene.monitor.findings[0].text.replace("47.8", "47.9")
    assert "geoid" in scene.monitor.findings[0].text
    assert scene.monitor.verdict == GOOD


def test_bad_dems_and_geoids_are_refused(tmp_path):
    scene = Scene(count=20)
    far = save_raster(tmp_path / "far.tif", scene.dem, None, GRID.transform, 32633)
    for placement, cause in (
        ({"dem": far}, "does not cover the scene"),
        ({"geoid": far}, "does not cover the whole scene"),
        ({"dem": save_raster(tmp_path / "bare.tif", scene.dem)}, "has no CRS"),
        ({"dem": save_dem(tmp_path / "feet.tif", scene.dem / 0.3048)}, "in metres"),
        ({"geoid": 4785.0}, "not within ±110 m"),
        ({"geoid": np.nan}, "not within ±110 m"),
    ):
        with pytest.raises(SartomoError, match=cause):
            scene.geocode(**placement)
    scene.header = replace(scene.header, vertical_datum="EGM2008")
    with pytest.raises(SartomoError, match="Leave GEOID empty"):
        scene.geocode(geoid=47.0)


def test_terrain_that_runs_against_the_dem_is_a_mirror():
    scene = Scene(4, relief=15, error=1, count=3000)
    scene.points["height"] = -scene.points["height"]
    scene.geocode(tie=TERRAIN)
    (finding,) = scene.monitor.findings
    assert ("mirror" in finding.text, finding.verdict) == (True, UNUSABLE)


def test_points_under_the_terrain_are_counted_and_placed():
    scene = Scene(5)
    is_sunk = (scene.points["row"] >= 80) & (scene.points["number"] % 2 == 0)
    scene.points["height"] -= np.where(is_sunk, 40 + scene.points["number"] % 37, 0)
    scene.geocode(tie=TERRAIN)
    (finding,) = scene.monitor.findings
    assert f"About {is_sunk.sum()} points" in finding.text
    assert "rows 8" in finding.text


def test_a_given_reference_height_is_obeyed_and_doubted_if_it_buries_the_scene():
    scene = Scene(6)
    scene.calibration["known_height"] = True
    scene.points["height"] += scene.dem[MIDDLE, MIDDLE]
    assert covered(scene.geocode()) > 0.9
    assert not scene.monitor.findings
    scene.points["height"] -= 47
    assert np.median(scene.geocode()["error"]) == pytest.approx(-47, abs=4)
    assert "under the terrain" in scene.monitor.findings[0].text


def test_sparse_points_in_the_mountains_stand_on_the_dem():
    scene = Scene(7, count=900)
    scene.dem += np.random.default_rng(0).normal(0, 30, scene.dem.shape)
    scene.header = replace(scene.header, surface="DEM")
    scene.points["height"] = scene.tallness + np.random.default_rng(1).normal(3, 0.3, 900)
    assert rms(scene.geocode()["height_agl"] - scene.tallness) < 0.5
    # Facades alone stand on it too, and are not sunk to their middle.
    scene.points["height"] = np.random.default_rng(2).uniform(3, 33, 900)
    assert scene.geocode(tie=TERRAIN)["height_agl"].mean() == pytest.approx(15, abs=1.5)


def test_a_sample_of_many_points_does_not_depend_on_their_chunks(monkeypatch):
    monkeypatch.setattr(terrain, "MOST_POINTS", 400)
    scene = Scene(8)
    whole, parts = scene.geocode(tie=TERRAIN), scene.geocode(7, tie=TERRAIN)
    assert parts["abs_height"].tolist() == whole["abs_height"].tolist()
    assert rms(whole["error"]) < 0.5


def test_coarse_pixels_need_no_look_direction():
    grid = replace(GRID, transform=(500_000, 150, 0, 5_300_000, 0, -150))
    monitor, fields = Monitor(), {"incidence": NodeField.constant(40)}
    step = Geocoding(Stack(Header(munich_twin()), grid, None, fields), Placement(), monitor)
    table = {"row": np.array([2]), "col": np.array([1]), "height": np.array([30.0])}
    step.survey([table])
    ((x, y, _, found),) = step.placed([table])
    assert np.ravel([x, y]) == pytest.approx([500_225, 5_299_625], abs=1e-3)
    assert Projection(CRS, DEGREES)(x, y)[1] == pytest.approx(found["latitude"])
    assert "1.2 m off for each metre" in monitor.warnings[0]
