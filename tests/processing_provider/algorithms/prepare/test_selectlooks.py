import json

import numpy as np
import pytest
from cases import looks, spaced
from helpers import read_columns, save_raster, save_stack
from qgis.core import QgsProcessingException

from sartomo.benchmarks.calibration_scenes import count_ghosts, point_targets, town
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.inversion import look_tests as selection
from sartomo.stack.storage.fields import sample
from sartomo.stack.storage.stack import open_stack


@pytest.fixture
def select(run, tmp_path):
    def select(images, header=None, **options):
        if not isinstance(images, str):
            images = save_stack(tmp_path / "stack.tif", images, munich_twin(), **(header or {}))
        results = run("selectlooks", STACK=images, OUTPUT="TEMPORARY_OUTPUT", **options)
        return read_columns(results["OUTPUT"])

    return select


def pixels(looks):
    return set(zip(looks["row"], looks["col"]))


@pytest.fixture(scope="module")
def targets():
    return point_targets(170, 3, 1.2, 0.75)


@pytest.fixture(scope="module")
def city(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("city") / "city.tif"
    return run("simulatestack", ROWS=60, COLS=80, OUTPUT=path, TRUTH="TEMPORARY_OUTPUT")


@pytest.mark.parametrize("response", [(1.1, 1, 0), (1.2, 0.75, 0), (2, 0.6, 0.3), (2, 1, 0)])
def test_peaks_stay_and_ghosts_go(select, response):
    scene = point_targets(160, 7, *response)
    every, looks = select(scene.images, GHOSTS="Keep"), select(scene.images)
    kept, ghosts = count_ghosts(scene.positions, looks["row"], looks["col"])
    assert kept.mean() >= 0.95
    assert kept[scene.is_double].mean() >= 0.95
    assert ghosts <= 0.05 * count_ghosts(scene.positions, every["row"], every["col"])[1]


def test_interferograms_select_much_the_same_looks(select, targets):
    graph = Graph(tuple((n, n + 1) for n in range(30)))
    values, header = graph.interferograms(targets.images), {"pairs": graph}
    every, looks = select(values, header, GHOSTS="Keep"), select(values, header)
    kept, ghosts = count_ghosts(targets.positions, looks["row"], looks["col"])
    assert kept.mean() >= 0.95
    assert ghosts <= 0.05 * count_ghosts(targets.positions, every["row"], every["col"])[1]


def test_neither_gains_nor_tiles_matter(select, targets, monkeypatch):
    looks = select(targets.images)
    assert np.array_equal(looks["x"], looks["col"] + 0.5)
    monkeypatch.setattr(selection, "TILE_VALUES", 1)
    gains = 2.0 ** np.random.default_rng(0).integers(-12, 12, (31, 1, 1))
    assert pixels(select(targets.images * gains)) == pixels(looks)


def test_neighbouring_scatterers_stay_if_pixels_are_unrelated(select, city):
    truth, looks = read_columns(city["TRUTH"]), pixels(select(city["OUTPUT"]))
    bright = {name: truth[name][truth["snr_db"] > 10] for name in ("row", "col")}
    assert len(pixels(bright) - looks) <= 0.01 * len(pixels(bright))
    assert looks <= pixels(truth)
    assert len(select(city["OUTPUT"], GHOSTS="Remove")["row"]) < len(looks) / 2


def test_a_scene_without_background_is_selected_whole(select):
    scene = town(40, 1, stable=1)
    assert len(select(scene.images)["row"]) > 0.99 * 40 * 40


def test_dispersion_is_optional_and_loses_doubles(select):
    scene = town(64, 1)
    scene.images[:, :5] = 0
    doubles = [
        np.count_nonzero(scene.counts[looks["row"], looks["col"]] == 2)
        for looks in (select(scene.images), select(scene.images, MAX_DISPERSION=0.25))
    ]
    assert doubles[0] >= 0.95 * np.count_nonzero(scene.counts[5:] == 2)
    assert doubles[1] < 0.3 * doubles[0]


def polygon(path, corners):
    ring = [*corners, corners[0]]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return path


def test_masks_in_radar_geometry_and_on_the_map(select, city, tmp_path):
    stack, every = city["OUTPUT"], pixels(select(city["OUTPUT"]))
    expected = {(row, col) for row, col in every if 10 <= row < 30 and 20 <= col < 70}
    values = np.zeros((60, 80), np.uint8)
    values[10:30, 20:70], values[40:] = 3, 255
    raster = save_raster(tmp_path / "mask.tif", values, no_data=255)
    drawn = polygon(tmp_path / "drawn.geojson", [[20, -10], [70, -10], [70, -30], [20, -30]])
    rows, cols = np.array([9, 9, 29, 29]), np.array([19, 69, 69, 19])
    fields = [open_stack(stack).fields[name] for name in ("longitude", "latitude")]
    corners = [(sample(f, rows, cols) + sample(f, rows + 1, cols + 1))[0] / 2 for f in fields]
    mapped = polygon(tmp_path / "mapped.geojson", np.transpose(corners).tolist())
    for mask in (raster, drawn, mapped):
        assert pixels(select(stack, MASK=mask)) == expected


def test_an_empty_selection_says_why(select, city, tmp_path):
    with pytest.raises(QgsProcessingException, match="0 are bright enough.*Lower MIN_AMPLITUDE"):
        select(city["OUTPUT"], MIN_AMPLITUDE=1e4, GHOSTS="Remove")
    far = polygon(tmp_path / "far.geojson", [[-50, 10], [-40, 10], [-40, 20]])
    with pytest.raises(QgsProcessingException, match="does not overlap"):
        select(city["OUTPUT"], MASK=far)


def test_dim_looks_are_kept_for_their_phases_and_noise_is_not(select):
    rng, is_dim = np.random.default_rng(0), np.arange(100 * 100) % 25 == 0
    amplitudes = np.where(np.arange(100 * 100) % 50 == 1, 6, 1.2 * is_dim)
    images = looks(spaced(1, 0, 100 * 100, rng), 0, rng, amplitudes=amplitudes).reshape(
        31, 100, 100
    )
    for least, share in ((None, 1), (3, 0)):
        found = select(images, MIN_AMPLITUDE=least)
        chosen = np.isin(np.arange(100 * 100), 100 * found["row"] + found["col"])
        assert chosen[is_dim].mean() == pytest.approx(share, abs=0.05)
        assert np.count_nonzero(chosen[amplitudes == 0]) <= 1


def test_multilooked_pixels_are_not_taken_for_lobes(select):
    rng = np.random.default_rng(1)
    images = rng.uniform(1, 6, (40, 40)) * (1 + 0.1 * rng.normal(size=(31, 40, 40, 2)) @ [1, 1j])
    assert len(select(images)["row"]) == 40 * 40


def test_a_few_blocks_tell_as_much_as_the_whole_scene(select, monkeypatch):
    scene = town(260, 2)
    whole = pixels(select(scene.images, MIN_AMPLITUDE=2))
    monkeypatch.setattr(selection, "SURVEYED_BLOCKS", 1)
    assert len(whole ^ pixels(select(scene.images, MIN_AMPLITUDE=2, THREADS=2))) < len(whole) / 100
