import numpy as np
import pytest
from cases import RANGE, RAYLEIGH, SHORT, TWIN, looks, spaced
from helpers import open_layer, qgis_process, read_columns, save_stack, srtm_slope, stable_pixels
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer

from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.solvers.geometry import strategies
from sartomo.solvers.geometry.graph import Graph
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid

QUICK = {**{key.upper(): value for key, value in RANGE.items()}, "CRITERION": "BIC"}
FIELDS = [
    "row",
    "col",
    "scatterers",
    "rank",
    "height",
    "h_stdev",
    "amplitude",
    "snr_db",
    "coherence",
]
RNG = np.random.default_rng(0)
# Rows 0 to 3 hold a strong scatterer above a weaker one, rows 4 to 7 the strong one alone.
HEIGHTS = spaced(2, 1.5 * RAYLEIGH, 80, RNG)
AMPLITUDES = np.stack([np.repeat([2.0, 0.0], 40), np.full(80, 3.0)])
VALUES = looks(HEIGHTS, 45, RNG, amplitudes=AMPLITUDES).reshape(31, 8, 10)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    return save_stack(tmp_path_factory.mktemp("scene") / "stack.tif", VALUES, TWIN)


@pytest.fixture
def invert(run, tmp_path):
    def invert(stack, **more):
        return run("invert", **{"STACK": stack, "OUTPUT": tmp_path / "out.gpkg", **QUICK, **more})

    return invert


@pytest.fixture
def graph(run, tmp_path):
    def graph(stack, strategy):
        return run("buildgraph", STACK=stack, STRATEGY=strategy, OUTPUT=tmp_path / "g.csv")[
            "OUTPUT"
        ]

    return graph


def assert_true_heights(output):
    points = read_columns(output)
    look, rank = (points[key].astype(float).astype(int) for key in ("row", "rank"))
    look = 10 * look + points["col"].astype(float).astype(int)
    # BIC splits a few singles in a hundred.
    real = points["scatterers"].astype(float) == 1 + (look < 40)
    assert real[look < 40].sum() == 80
    assert real[look >= 40].sum() >= 37
    heights = points["height"].astype(float)
    assert heights[real] == pytest.approx(HEIGHTS[2 - rank, look][real], abs=0.1)
    return points


@pytest.mark.parametrize(
    ("strategy", "model"),
    [
        (None, "Single-master"),
        ("Single master", "Single-master"),
        ("Sequential pairs", "Pair likelihood"),
        ("Chain", "Multi-master"),
    ],
)
def test_auto_takes_the_data_model_from_the_graph(invert, graph, stack, strategy, model):
    result = invert(stack, GRAPH=strategy and graph(stack, strategy))
    points = assert_true_heights(result["OUTPUT"])
    assert f"data model {model}" in result["log"]
    assert list(points) == ["fid", *FIELDS, "x", "y", "z"]
    assert points["amplitude"][points["rank"] == 1] == pytest.approx(3, abs=0.05)
    assert (points["z"] == points["height"]).all()
    assert (points["x"] == points["col"] + 0.5).all()
    assert (points["y"] == -points["row"] - 0.5).all()


def test_the_file_opens_styled_and_records_its_settings(invert, stack):
    layer = open_layer(invert(stack, MOTION="Linear", VELOCITY_MAX=7)["OUTPUT"])
    labels = [rule.label() for rule in layer.renderer().rootRule().children()]
    record = read_record(layer)
    assert labels[0].startswith("Layover")
    assert all(" m" in label for label in labels[1:])
    assert layer.crs() == QgsRasterLayer(stack).crs()
    assert layer.fields().names()[-2:] == ["velocity", "v_stdev"]
    assert record["stack"] == stack
    assert {**QUICK, "VELOCITY_MAX": 7}.items() <= record["settings"].items()


@pytest.mark.parametrize("output", ["out.shp", "out.csv", "TEMPORARY_OUTPUT"])
def test_other_output_formats(invert, stack, tmp_path, output):
    assert_true_heights(
        invert(stack, OUTPUT=tmp_path / output if "." in output else output)["OUTPUT"]
    )


def test_points_follow_a_rotated_geotransform_and_varying_kz(invert, tmp_path):
    from qgis.core import QgsCoordinateReferenceSystem

    crs = QgsCoordinateReferenceSystem("EPSG:32632")
    grid = Grid(8, 10, (690_000, 1.5, 0.5, 5_330_000, 0.5, -1.5), crs.toWkt())
    stretch = np.tile(np.linspace(0.8, 1.3, 10), 8)
    values = looks(HEIGHTS * stretch, 45, RNG, amplitudes=AMPLITUDES).reshape(31, 8, 10)
    kz = NodeField(np.zeros(1), np.array([0, 9]), TWIN.kz[:, None, None] * [0.8, 1.3])
    output = invert(save_stack(tmp_path / "s.tif", values, TWIN, {"kz": kz}, grid))["OUTPUT"]
    points = assert_true_heights(output)
    across, down = points["col"] + 0.5, points["row"] + 0.5
    assert points["x"] == pytest.approx(690_000 + 1.5 * across + 0.5 * down, abs=1e-6)
    assert points["y"] == pytest.approx(5_330_000 + 0.5 * across - 1.5 * down, abs=1e-6)
    assert open_layer(output).crs() == crs


def pixels(output):
    points = read_columns(output)
    return set(zip(points["row"].tolist(), points["col"].tolist()))


def test_an_extent_a_table_of_looks_and_drawn_points(invert, stack, tmp_path):
    assert pixels(invert(stack, EXTENT="2,4,-6,-5")["OUTPUT"]) == {(5, 2), (5, 3)}
    (tmp_path / "looks.csv").write_text("row,col\n1,2\n7,9\n1,2\n40,0\n")
    result = invert(stack, LOOKS=tmp_path / "looks.csv")
    assert pixels(result["OUTPUT"]) == {(1, 2), (7, 9)}
    assert "1 looks lie outside" in result["log"]
    point = '{"type": "Point", "coordinates": [3.9, -6.1]}'
    (tmp_path / "drawn.geojson").write_text(point)
    assert pixels(invert(stack, LOOKS=tmp_path / "drawn.geojson")["OUTPUT"]) == {(6, 3)}


def test_looks_and_candidates_of_another_crop_are_refused(run, invert, stack, tmp_path):
    chosen = run("selectlooks", STACK=stack, MIN_AMPLITUDE=0, OUTPUT=tmp_path / "l.gpkg")["OUTPUT"]
    result = invert(stack, CANDIDATES=tmp_path / "c.gpkg")
    crop = str(tmp_path / "crop.tif")
    gdal.Translate(crop, stack, srcWin=(2, 1, 8, 7))
    with pytest.raises(QgsProcessingException, match="other rows and columns"):
        invert(crop, LOOKS=chosen)
    with pytest.raises(QgsProcessingException, match="another stack"):
        run("selectmodel", STACK=crop, CANDIDATES=result["CANDIDATES"], OUTPUT="memory:")
    same_pixels = save_stack(tmp_path / "calibrated.tif", 1j * VALUES, TWIN)
    assert "misplaced" not in invert(same_pixels, LOOKS=chosen)["log"]


def test_no_data_is_skipped_and_counted(invert, tmp_path):
    values = VALUES.copy()
    values[:, 0], values[:, 1], values[4, 5] = 0, np.nan, 0
    result = invert(save_stack(tmp_path / "s.tif", values, TWIN))
    assert {row for row, _ in pixels(result["OUTPUT"])} == set(range(2, 8))
    assert "Skipped 20 looks" in result["log"]
    assert "did not converge: 0" in result["log"]


def interferograms(path, pairs, **header):
    return save_stack(path, pairs.interferograms(VALUES), TWIN, pairs=pairs, **header)


@pytest.mark.parametrize("strategy", ["Chain", "Sequential pairs", "Single master"])
def test_a_stack_of_interferograms_brings_its_own_graph(invert, tmp_path, strategy):
    stack = interferograms(tmp_path / "s.tif", strategies.STRATEGIES[strategy](TWIN))
    assert_true_heights(invert(stack)["OUTPUT"])


def test_a_shared_image_on_either_side_makes_a_single_master_stack(invert, tmp_path):
    pairs = Graph(tuple((min(n, 15), max(n, 15)) for n in range(31) if n != 15))
    stack = save_stack(tmp_path / "s.tif", pairs.interferograms(VALUES), TWIN, pairs=pairs)
    result = invert(stack)
    assert "data model Single-master" in result["log"]
    assert_true_heights(result["OUTPUT"])
    assert "Multi-master" in invert(stack, METHOD="BiCRAM", EXTENT="0,1,-1,0")["log"]


def test_other_pairs_are_formed_only_around_a_shared_reference(invert, graph, stack, tmp_path):
    mixed = Graph(tuple((30, n) if n % 2 else (n, 30) for n in range(30)))
    pairs = graph(stack, "Sequential pairs")
    assert_true_heights(invert(interferograms(tmp_path / "s.tif", mixed), GRAPH=pairs)["OUTPUT"])
    backwards = Graph(tuple(pair[::-1] for pair in strategies.chain(TWIN).pairs))
    chain = interferograms(tmp_path / "chain.tif", backwards)
    assert_true_heights(invert(chain, GRAPH=pairs)["OUTPUT"])
    with pytest.raises(QgsProcessingException, match="share one reference"):
        invert(chain, GRAPH=graph(stack, "Small baseline"))


def test_pair_baselines_alone_support_one_scatterer(invert, tmp_path):
    stack = interferograms(tmp_path / "s.tif", strategies.sequential_pairs(TWIN), own_kz=False)
    result = invert(stack)
    assert set(read_columns(result["OUTPUT"])["scatterers"]) == {1}
    assert "only one scatterer per look" in result["log"]


def test_an_uncalibrated_stack_and_a_narrow_range_are_pointed_out(invert, stack, tmp_path):
    screens = np.exp(2j * np.pi * RNG.random((31, 1, 1)))
    assert (
        "looks uncalibrated"
        in invert(save_stack(tmp_path / "s.tif", VALUES * screens, TWIN))["log"]
    )
    assert "looks uncalibrated" not in invert(stack)["log"]
    assert "Widen the range" in invert(stack, HEIGHT_MAX=10)["log"]


def test_the_log_names_the_limit_that_hides_a_tower_and_the_value_to_set(invert, tmp_path):
    values = looks(np.where(np.arange(80) < 6, 233.0, 5.0)[None], 20, np.random.default_rng(1))
    stack = save_stack(tmp_path / "tower.tif", values.reshape(31, 8, 10), TWIN)
    assert "set HEIGHT_MAX to 240, or leave it empty" in invert(stack)["log"]
    result = invert(stack, HEIGHT_MAX=None)
    assert "Widen" not in result["log"]
    assert np.count_nonzero(np.abs(read_columns(result["OUTPUT"])["height"] - 233) < 1) == 6


def test_the_search_follows_the_typical_height_and_velocity(invert, tmp_path):
    """Doubles are not steady, so nothing else could find them so far out."""
    years = (TWIN.days - TWIN.days.mean())[:, None, None] / 365.25
    values = looks(HEIGHTS + 900, 45, RNG, amplitudes=AMPLITUDES, millimetres=-90 * years)
    typical = NodeField(np.zeros(1), np.zeros(1), np.array([[[895.0]], [[-90.0]]]))
    stack = save_stack(
        tmp_path / "s.tif",
        values.reshape(31, 8, 10),
        TWIN,
        {"typical": typical},
        calibration={"method": "Atmosphere", "motion": "Linear"},
    )
    for motion, said in (("Auto", "Motion: Linear, since calibration kept"), ("None", "NLS")):
        result = invert(stack, HEIGHT_MIN=None, HEIGHT_MAX=None, MOTION=motion)
        points = read_columns(result["OUTPUT"])
        second = (points["rank"] == 2) & (points["row"] < 4)
        assert points["height"][second] == pytest.approx(HEIGHTS[0, :40] + 900, abs=0.1)
        assert said in result["log"]


def test_a_graph_of_the_raw_stack_skips_the_dates_left_out(invert, graph, stack, tmp_path):
    dates = [{"name": TWIN.names[30], "date": TWIN.dates[30].isoformat()}]
    fewer = TWIN.subset(np.arange(30))
    path = save_stack(tmp_path / "s.tif", VALUES[:30], fewer, calibration={"dates": dates})
    result = invert(path, GRAPH=graph(stack, "Chain"))
    assert "on 29 pairs" in result["log"]
    assert_true_heights(result["OUTPUT"])


def test_phases_alone_give_one_scatterer_and_say_so(invert, tmp_path):
    stack = save_stack(tmp_path / "s.tif", VALUES / abs(VALUES), TWIN, has_amplitudes=False)
    result = invert(stack)
    assert read_columns(result["OUTPUT"])["height"][40:] == pytest.approx(HEIGHTS[1, 40:], abs=0.1)
    assert "layover cannot be separated" in result["log"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"HEIGHT_MIN": 40}, "height range from 40 to 30 m is empty"),
        ({"HEIGHT_STEP": 0}, "step must be above 0"),
        ({"HEIGHT_STEP": 0.00005}, "too large for memory.*larger height step"),
        ({"DATA_MODEL": "Multi-master"}, "needs pairs"),
        ({"METHOD": "BiCRAM"}, "does not fit the single-master"),
        ({"MOTION": "Thermal"}, "needs temperatures"),
        ({"EXTENT": "50,60,-5,0"}, "outside the stack"),
        ({"GRAPH": "reference,secondary\n2016-03-31,1999-01-01\n"}, "unknown acquisition '1999"),
        ({"LOOKS": "row,col\n99,99\n"}, "no looks within the stack"),
        ({"LOOKS": "row,col\n1,\n"}, "empty or not a whole number"),
        ({"LOOKS": "a,b\n1,2\n"}, "neither points nor the fields"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_output(invert, stack, tmp_path, change, message):
    for key in {"GRAPH", "LOOKS"} & set(change):
        (tmp_path / "table.csv").write_text(change[key])
        change = {key: tmp_path / "table.csv"}
    with pytest.raises(QgsProcessingException, match=message):
        invert(stack, **change)
    assert not list(tmp_path.glob("*out*"))


def test_an_error_in_qgis_process_has_no_traceback(stack, tmp_path):
    done = qgis_process(
        "invert", check=False, STACK=stack, HEIGHT_MIN=9, HEIGHT_MAX=1, OUTPUT=tmp_path / "o.gpkg"
    )
    assert done.returncode
    assert "is empty" in done.stdout
    assert "Traceback" not in done.stdout


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    rng = np.random.default_rng(1)
    amplitudes = rng.uniform(0, 1.5, (2, 600)) * (rng.random((2, 600)) < 0.6)
    values = looks(spaced(2, 18, 600, rng), 8, rng, SHORT, amplitudes).reshape(14, 20, 30)
    values[3, :4] = 0
    return save_stack(tmp_path_factory.mktemp("noisy") / "stack.tif", values, SHORT)


@pytest.mark.parametrize("candidates", ["c.gpkg", "c.shp", "TEMPORARY_OUTPUT"])
def test_selectmodel_gives_what_invert_gives(run, invert, graph, noisy, tmp_path, candidates):
    pairs = graph(noisy, "Sequential pairs")
    path = tmp_path / candidates if "." in candidates else candidates
    kept = invert(noisy, GRAPH=pairs, CANDIDATES=path, MAX_SCATTERERS=3)["CANDIDATES"]
    sizes = set()
    for settings in (
        {"CRITERION": "BIC", "MAX_SCATTERERS": 3},
        {"CRITERION": "AIC", "MAX_SCATTERERS": 2},
        {"CRITERION": "False alarm rate", "FALSE_ALARM": 0.05, "MAX_SCATTERERS": 1},
    ):
        direct = invert(noisy, GRAPH=pairs, **settings)
        again = run(
            "selectmodel", STACK=noisy, CANDIDATES=kept, OUTPUT=tmp_path / "again.gpkg", **settings
        )
        expected, found = read_columns(direct["OUTPUT"]), read_columns(again["OUTPUT"])
        assert list(found) == list(expected)
        for name in expected:
            assert found[name] == pytest.approx(expected[name], rel=1e-4), name
        counts = next(line for line in again["log"].splitlines() if line.startswith("Looks by"))
        assert counts in direct["log"]
        sizes.add(len(found["row"]))
    assert len(sizes) == 3


def test_selectmodel_refuses_what_does_not_belong_together(
    run, invert, graph, stack, noisy, tmp_path
):
    made = invert(stack, CANDIDATES=tmp_path / "c.gpkg")
    good = {"STACK": stack, "CANDIDATES": made["CANDIDATES"], "OUTPUT": tmp_path / "again.gpkg"}
    for change, message in (
        ({"STACK": noisy}, "another stack"),
        ({"CANDIDATES": made["OUTPUT"]}, "not a layer of candidates"),
        ({"GRAPH": graph(stack, "Chain")}, "not made with the graph"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            run("selectmodel", **{**good, **change})


def test_tartu_follows_srtm_through_qgis_process(shared_data, tmp_path):
    tartu = shared_data / "tartu"
    raw, stack, chain, looks = (tmp_path / n for n in ("raw.tif", "s.tif", "g.csv", "looks.csv"))
    geometry = {"WAVELENGTH": 0.05546576, "SLANT_RANGE": 864_930, "INCIDENCE": 37.648}
    qgis_process("buildstack", TABLE=tartu / "flat" / "stack.csv", OUTPUT=raw, **geometry)
    qgis_process(
        "calibrate", STACK=raw, METHOD="Reference point", REFERENCE="374.5,-277.5", OUTPUT=stack
    )
    qgis_process("buildgraph", STACK=stack, STRATEGY="Chain", OUTPUT=chain)
    np.savetxt(looks, np.argwhere(stable_pixels(tartu)), "%d", ",", header="row,col", comments="")
    for pairs in ({"GRAPH": chain}, {}):
        qgis_process("invert", STACK=stack, LOOKS=looks, OUTPUT=tmp_path / "o.gpkg", **pairs)
        points = read_columns(tmp_path / "o.gpkg")
        first = points["rank"] == 1
        slope, count = srtm_slope(tartu, *(points[key][first] for key in ("row", "col", "height")))
        assert count > 1000
        assert 0.85 < slope < 1.15
