import datetime as dt

import numpy as np
import pytest
from helpers import save_stack, srtm_slope
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback, QgsRasterLayer
from scipy.signal import find_peaks

from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.spectra.multilook import METHODS, Spectrum
from sartomo.stack.steps.tomogram import profiles
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.stack import open_stack

# Ten tracks with a Rayleigh resolution of 20 m.
KZ = np.linspace(0, 2 * np.pi / 20, 10)
TRACKS = Acquisitions(KZ, [dt.date(2020, 6, 1)] * 10)
RANGE = {"HEIGHT_MIN": -20, "HEIGHT_MAX": 50, "HEIGHT_STEP": 0.5}
HEIGHTS = np.linspace(-20, 50, 141)


def forest(shape, layers, stretch=1.0, seed=0):
    """Speckle from (height, thickness, power) layers, 20 dB above the noise at power 1."""
    rng = np.random.default_rng(seed)

    def speckle(*size):
        return rng.normal(size=(*size, 2)) @ [1, 1j] / np.sqrt(2)

    values = 0.1 * speckle(10, *shape)
    for height, thickness, power in layers:
        for _ in range(10):
            phase = KZ[:, None, None] * stretch * rng.normal(height, thickness, shape)
            values += np.sqrt(power / 10) * speckle(*shape) * np.exp(1j * phase)
    return values


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


@pytest.fixture
def tomogram(run, tmp_path):
    def tomogram(stack, **more):
        outputs = {"OUTPUT": tmp_path / "cube.tif", "PEAK": tmp_path / "peak.tif"}
        return run("tomogram", STACK=stack, **outputs, **more)

    return tomogram


def resolved(cube, ground, canopy):
    """The share of pixels whose two largest peaks lie within 1.5 m of the two layers."""
    hits = []
    for profile in cube.reshape(len(cube), -1).T:
        peaks = find_peaks(profile)[0]
        found = np.sort(HEIGHTS[peaks[np.argsort(profile[peaks])[-2:]]])
        hits.append(len(found) == 2 and np.abs(found - [ground, canopy]).max() <= 1.5)
    return np.mean(hits)


@pytest.mark.parametrize(
    ("method", "low", "high"), [("Beamforming", 0, 0.05), ("Capon", 0.95, 1), ("MUSIC", 0.95, 1)]
)
def test_ground_and_canopy_closer_than_the_resolution(tomogram, tmp_path, method, low, high):
    stack = save_stack(tmp_path / "s.tif", forest((40, 40), [(2, 0, 1), (17, 1.5, 1)]), TRACKS)
    cube = read(tomogram(stack, METHOD=method, WINDOW=9, **RANGE)["OUTPUT"])
    assert low <= resolved(cube, 2, 17) <= high


@pytest.mark.parametrize("method", METHODS)
def test_each_pixel_uses_its_own_kz_and_the_dock_gets_the_same(tomogram, tmp_path, method):
    values = forest((9, 140), [(30, 0, 1)], stretch=np.linspace(1.2, 0.8, 140))
    values[:, 4, 5] = 0
    values[3, :, 60:70] = 0
    kz = NodeField(np.zeros(1), np.array([0, 139]), KZ[:, None, None] * [1.2, 0.8])
    stack = save_stack(tmp_path / "s.tif", values, TRACKS, {"kz": kz})
    results = tomogram(stack, METHOD=method, WINDOW=5, LAYER_COUNT=1, **RANGE)
    cube, peak = read(results["OUTPUT"]), read(results["PEAK"])
    assert np.argwhere(np.isnan(peak)).tolist() == [[4, 5]]
    assert np.nanmax(np.abs(peak - 30)) < 0.5
    rows, cols = np.array([0, 8, 4, 3, 2, 4, 9]), np.array([128, 0, 5, 127, 65, 139, 0])
    found = profiles(open_stack(stack), rows, cols, HEIGHTS, Spectrum(method, 5, layers=1))
    np.testing.assert_allclose(found[:-1], cube[:, rows[:-1], cols[:-1]].T, rtol=1e-2)
    assert np.isnan(found[-1]).all()


def test_beamforming_is_the_window_mean_across_tiles_and_in_an_extent(tomogram, tmp_path):
    values = forest((131, 8), [(5, 3, 4)])
    stack = save_stack(tmp_path / "s.tif", values, TRACKS)
    results = tomogram(stack, METHOD="Beamforming", WINDOW=3, EXTENT="2,8,-131,-1", **RANGE)
    single = np.abs(np.tensordot(np.exp(-1j * np.outer(HEIGHTS, KZ)), values, 1) / 10) ** 2
    cube = gdal.Open(results["OUTPUT"])
    assert cube.GetGeoTransform() == (2, 1, 0, -1, 0, -1)
    for row, col in ((1, 2), (128, 4), (129, 4), (130, 7)):
        expected = single[:, row - 1 : row + 2, col - 1 : col + 2].mean(axis=(1, 2))
        np.testing.assert_allclose(cube.ReadAsArray()[:, row - 1, col - 2], expected, rtol=1e-2)
    names = [cube.GetRasterBand(band).GetDescription() for band in (1, 41, 42, 141)]
    assert names == ["-20 m", "0 m", "0.5 m", "50 m"]


def test_defaults_on_interferograms_with_a_common_image_open_styled(tomogram, tmp_path):
    pairs = Graph(tuple((min(4, n), max(4, n)) for n in range(10) if n != 4))
    values = pairs.interferograms(forest((12, 12), [(12, 0, 1)]))
    results = tomogram(save_stack(tmp_path / "s.tif", values, TRACKS, pairs=pairs))
    np.testing.assert_allclose(read(results["PEAK"]), 12, atol=0.6)
    cube, peak = QgsRasterLayer(results["OUTPUT"]), QgsRasterLayer(results["PEAK"])
    shown = gdal.Open(results["OUTPUT"]).ReadAsArray()[cube.renderer().usesBands()[0] - 1]
    assert shown.mean() == read(results["OUTPUT"]).mean(axis=(1, 2)).max()
    assert peak.renderer().classificationMin() < 12 < peak.renderer().classificationMax()


@pytest.mark.parametrize(
    ("more", "pairs", "message"),
    [
        ({"WINDOW": 4}, None, "odd number"),
        ({"HEIGHT_MIN": 5, "HEIGHT_MAX": 5}, None, "is empty"),
        ({"HEIGHT_STEP": 0}, None, "HEIGHT_STEP"),
        ({"HEIGHT_STEP": 1e-4}, None, "1001 heights"),
        ({"METHOD": "MUSIC", "LAYER_COUNT": 10}, None, "9 or fewer"),
        ({"EXTENT": "0,2,-4,0"}, None, "no data there"),
        ({}, Graph(((0, 1), (2, 3), (4, 5))), "without a common image"),
    ],
)
def test_bad_input_is_refused(tomogram, tmp_path, more, pairs, message):
    values = forest((4, 4), [(0, 0, 1)]) * [0, 0, 1, 1]
    values = pairs.interferograms(values) if pairs else values
    with pytest.raises(QgsProcessingException, match=message):
        tomogram(save_stack(tmp_path / "s.tif", values, TRACKS, pairs=pairs), **more)
    assert not (tmp_path / "cube.tif").exists()


def test_cancelling_leaves_no_tomogram(tomogram, tmp_path):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 0 and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        tomogram(save_stack(tmp_path / "s.tif", forest((2, 300), []), TRACKS), feedback=feedback)
    assert not list(tmp_path.glob("*cube*"))


def test_peaks_of_the_real_stack_follow_srtm(run, tomogram, shared_data, tmp_path):
    tartu, raw, stack = shared_data / "tartu", tmp_path / "raw.tif", tmp_path / "s.tif"
    geometry = {"WAVELENGTH": 0.05546576, "SLANT_RANGE": 864_930, "INCIDENCE": 37.648}
    run("buildstack", TABLE=tartu / "flat" / "stack.csv", OUTPUT=raw, **geometry)
    run("calibrate", STACK=raw, METHOD="Reference point", REFERENCE="374.5,-277.5", OUTPUT=stack)
    peak = read(tomogram(stack, WINDOW=3, HEIGHT_MIN=-70, HEIGHT_MAX=70)["PEAK"])
    known = np.isfinite(peak)
    slope, _ = srtm_slope(tartu, *np.nonzero(known), peak[known])
    assert 0.85 < slope < 1.15


def test_the_stacks_geometry_file_is_not_overwritten(run, tmp_path):
    rough = np.random.default_rng(0).uniform(400, 600, (1, 40, 40))
    fields = {"height": lambda window: rough[:, window.slices[0], window.slices[1]]}
    stack = save_stack(tmp_path / "s.tif", np.ones((10, 40, 40), complex), TRACKS, fields)
    geometry = tmp_path / "s.geometry.tif"
    before = geometry.read_bytes()
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("tomogram", STACK=stack, OUTPUT=geometry)
    assert geometry.read_bytes() == before


# BIOMASS's tomographic phase: a Rayleigh resolution of 23 m and an ambiguity of 143 m.
BIOMASS = Acquisitions(0.044 * np.array([-3, -2.1, -0.95, 0, 1.05, 2, 3.1]), TRACKS.dates[:7])
# Where in a tree, from 0 at its foot to 1 at its top, the echoes come from.
CROWNS = {
    "even": lambda rng, size: rng.random(size),
    "dense": lambda rng, size: np.log1p(rng.random(size) * np.expm1(3)) / 3,
    "rounded": lambda rng, size: rng.beta(5, 2.5, size),
}


def stands(crowns, seed=0):
    """Stands of 10 to 45 m and a clearing, each 24 columns wide, as sums of single echoes."""
    rng, shape = np.random.default_rng(seed), (16, 24 * 9)
    canopy = np.repeat([*np.linspace(10, 45, 8), 0], 24)
    ground = np.repeat(rng.uniform(-6, 6, 9), 24)
    heights = ground + canopy * np.concatenate([np.zeros((1, *shape)), crowns(rng, (30, *shape))])
    echoes = rng.normal(size=(31, *shape, 2)) @ [1, 1j]
    echoes[1:] /= np.sqrt(30)
    values = (echoes * np.exp(1j * BIOMASS.kz[:, None, None, None] * heights)).sum(axis=1)
    return values + 0.25 * rng.normal(size=(*values.shape, 2)) @ [1, 1j], ground, canopy


@pytest.mark.parametrize("crowns", CROWNS)
def test_ground_and_canopy_with_biomass_baselines(tomogram, tmp_path, crowns):
    values, ground, canopy = stands(CROWNS[crowns])
    values[:, 5, 7], values[2, :, 30:40] = 0, 0
    stack = save_stack(tmp_path / "s.tif", values, BIOMASS)
    outputs = {name: tmp_path / f"{name}.tif" for name in ("GROUND", "CANOPY")}
    tomogram(stack, WINDOW=11, **outputs)
    found = {name: read(path) for name, path in outputs.items()}
    assert np.argwhere(np.isnan(found["CANOPY"])).tolist() == [[5, 7]]
    inner = np.abs(np.arange(len(ground)) % 24 - 11.5) < 4
    trees = inner & (canopy > 0)
    assert np.sqrt(np.nanmean((found["GROUND"] - ground)[:, inner] ** 2)) < 2
    assert np.sqrt(np.nanmean((found["CANOPY"] / canopy.clip(1) - 1)[:, trees] ** 2)) < 0.1
    assert found["CANOPY"][:, inner & ~trees].mean() < 2
    tomogram(stack, WINDOW=11, THRESHOLD=0.8, CANOPY=outputs["CANOPY"], EXTENT="144,168,-16,0")
    assert 0.5 < np.median(read(outputs["CANOPY"]) / found["CANOPY"][:, 144:168]) < 0.9


def test_ground_and_canopy_need_images_and_looks(tomogram, tmp_path):
    values, canopy = forest((6, 6), [(2, 0, 1)]), tmp_path / "canopy.tif"
    log = tomogram(save_stack(tmp_path / "s.tif", values, TRACKS), WINDOW=5, CANOPY=canopy)["log"]
    assert "set WINDOW to 9" in log
    with pytest.raises(QgsProcessingException, match="at least 4 bands"):
        tomogram(
            save_stack(tmp_path / "t.tif", values[:3], TRACKS.subset([0, 1, 2])), CANOPY=canopy
        )
