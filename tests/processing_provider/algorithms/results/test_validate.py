import json
import statistics
from pathlib import Path

import numpy as np
import pytest
from helpers import open_layer, qgis_process, read_columns, save_stack
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsVectorLayer,
)
from scipy.stats import median_abs_deviation

from sartomo.processing_provider.outputs.features import make_fields
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.storage.grid import RADAR_CRS, Grid
from sartomo.stack.validation.points import ABSOLUTE_HEIGHT

UTM = "EPSG:32632"


def layer(kind, shapes, crs=RADAR_CRS, **columns):
    made = QgsVectorLayer(kind, "made", "memory")
    made.setCrs(QgsCoordinateReferenceSystem(crs))
    columns = {name: np.asarray(values).tolist() for name, values in columns.items()}
    made.dataProvider().addAttributes(make_fields({k: type(v[0]) for k, v in columns.items()}))
    made.updateFields()
    for index, shape in enumerate(shapes):
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry.fromWkt(shape))
        feature.setAttributes([values[index] for values in columns.values()])
        assert made.dataProvider().addFeature(feature)
    return made


def points(x, y, z=None, crs=RADAR_CRS, **columns):
    kind, axes = ("Point", (x, y)) if z is None else ("PointZ", (x, y, z))
    shapes = [f"{kind}({' '.join(map(str, point))})" for point in zip(*axes)]
    return layer(kind, shapes, crs, **columns)


def looks(rows, cols, heights, **columns):
    rows, cols, heights = np.array(rows), np.array(cols), np.array(heights, dtype=float)
    return points(cols + 0.5, -rows - 0.5, heights, row=rows, col=cols, height=heights, **columns)


def reprojected(x, y, code):
    source, target = osr.SpatialReference(), osr.SpatialReference()
    source.ImportFromEPSG(32632)
    target.ImportFromEPSG(code)
    target.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    moved = osr.CoordinateTransformation(source, target).TransformPoints(list(zip(x, y)))
    return np.array(moved)[:, :2].T


def assert_statistics(results, errors):
    errors = list(map(float, errors))
    expected = {
        "COUNT": len(errors),
        "MIN": min(errors),
        "MAX": max(errors),
        "MEAN": statistics.mean(errors),
        "MEDIAN": statistics.median(errors),
        "SD": statistics.stdev(errors),
        "MAD": median_abs_deviation(errors),
        "NMAD": 1.4826 * median_abs_deviation(errors),
        "RMSE": statistics.mean(error**2 for error in errors) ** 0.5,
    }
    assert {name: results[name] for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.fixture
def validate(run):
    def validate(estimates, truth, **more):
        return run("validate", ESTIMATES=estimates, TRUTH=truth, **{"OUTPUT": "memory:", **more})

    return validate


@pytest.fixture
def scene():
    """Rows, columns, true heights and errors of 60 looks."""
    rng = np.random.default_rng(5)
    return *np.divmod(np.arange(60), 10), rng.uniform(0, 25, 60), rng.standard_t(3, 60) / 2


def test_statistics_matches_and_report(validate, scene, tmp_path):
    rows, cols, truths, errors = scene
    estimates = looks(rows, cols, truths + errors)
    truth = looks(rows[::-1], cols[::-1], truths[::-1])
    results = validate(estimates, truth, OUTPUT=tmp_path / "m.gpkg", REPORT=tmp_path / "r.html")
    assert_statistics(results, errors)
    matches = read_columns(results["OUTPUT"])
    np.testing.assert_allclose(matches["error"], errors)
    np.testing.assert_allclose([matches["truth"], matches["x"]], [truths, cols + 0.5])
    opened = open_layer(results["OUTPUT"])
    classes = opened.renderer().ranges()
    assert opened.renderer().classAttribute() == "error"
    assert [c.lowerValue() for c in classes] == [-c.upperValue() for c in classes[::-1]]
    page = Path(results["REPORT"]).read_text(encoding="utf-8")
    assert f"{results['NMAD']:.3f}" in page
    assert "data:image/png" in page
    assert "datum" not in results["log"]


def test_the_gate_says_what_it_dropped(validate, scene, tmp_path):
    rows, cols, truths, errors = scene
    both = looks(rows, cols, truths + errors), looks(rows, cols, truths)
    results = validate(*both, GATE=0.7, REPORT=tmp_path / "r.html")
    assert_statistics(results, errors[abs(errors) <= 0.7])
    dropped = (abs(errors) > 0.7).sum()
    assert results["GATED"] == dropped == 60 - results["OUTPUT"].featureCount() > 0
    for text in (results["log"], (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert f"dropped {dropped} of 60" in text


def test_inverted_and_geocoded_heights_with_the_crlb_gate_of_their_graph(run, validate, tmp_path):
    stack, truth = tmp_path / "s.tif", tmp_path / "t.gpkg"
    run("simulatestack", ROWS=24, COLS=24, OUTPUT=stack, TRUTH=truth)
    graph = run("buildgraph", STACK=stack, STRATEGY="Sequential pairs", OUTPUT="memory:")["OUTPUT"]
    found = run("invert", STACK=stack, GRAPH=graph, CRITERION="BIC", OUTPUT="memory:")["OUTPUT"]
    geocoded = run("geocode", STACK=stack, INPUT=found, OUTPUT="memory:")["OUTPUT"]
    singles = []
    for table in map(read_columns, (found, truth)):
        cells = zip(*(table[name] for name in ("row", "col", "scatterers", "height")))
        singles.append({(row, col): height for row, col, count, height in cells if count == 1})
    errors = np.array([singles[0][k] - singles[1][k] for k in singles[0].keys() & singles[1]])
    kz = munich_twin().kz
    gate = 3 / np.sqrt(100 * ((kz[1::2] - kz[:30:2]) ** 2).sum())
    for estimates in (found, geocoded):
        results = validate(estimates, truth, GATE_SNR=20)
        assert results["GATED"] > 0
        assert_statistics(results, errors[abs(errors) <= gate])


def test_an_offset_is_flagged_and_removed_before_the_gate(validate, scene):
    rows, cols, truths, errors = scene
    both = looks(rows, cols, truths + errors + 47), looks(rows, cols, truths)
    assert "vertical datums" in validate(*both)["log"]
    results = validate(*both, REMOVE_OFFSET=True, GATE=1)
    centred = errors - np.median(errors)
    assert_statistics(results, centred[abs(centred) <= 1])
    assert results["OFFSET"] == pytest.approx(47 + np.median(errors))


def test_doubles_and_detections(validate):
    # By column: two singles, a double, a double seen as one, a single split, a miss, a false one.
    truth = looks([0] * 8, [0, 1, 2, 2, 3, 3, 4, 5], [1, 2, 20, 0, 0, 20, 5, 5])
    estimates = looks([0] * 8, [0, 1, 2, 2, 3, 4, 4, 6], [1.1, 2.2, 0.3, 24, 20.5, -9, 5.6, 0])
    assert_statistics(validate(estimates, truth), [0.1, 0.2])
    results = validate(estimates, truth, DOUBLES=True)
    assert_statistics(results, [0.1, 0.2, 0.3, 4, 0.5, 0.6])
    assert results["FOUND"] is None
    results = validate(estimates, truth, COMPLETE_TRUTH=True, GATE=1)
    assert [results[name] for name in ("FOUND", "MISSED", "FALSE")] == [5, 3, 3]


def test_a_filtered_double_is_still_a_double(validate):
    estimates = looks([0, 0], [0, 1], [1, 9], scatterers=[1, 2])
    results = validate(estimates, looks([0, 0], [0, 1], [0, 0]))
    assert (results["COUNT"], results["MEAN"], results["SD"]) == (1, 1, None)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(32632, 4326), (4326, 32633), (3857, 32632), (6933, 32632)]
)
def test_nearest_points_in_any_crs_within_true_metres(validate, scene, ours, theirs):
    rows, cols, truths, errors = scene
    x, y = 690_000 + 10.0 * cols, 5_335_000 + 10.0 * rows
    shift = np.where(cols < 7, 1.8, 2.2)
    estimates = points(
        *reprojected(x, y, ours),
        crs=f"EPSG:{ours}",
        height=errors,
        **{ABSOLUTE_HEIGHT: truths + errors},
    )
    truth = points(*reprojected(x + shift, y, theirs), truths, f"EPSG:{theirs}")
    results = validate(estimates, truth)
    assert_statistics(results, errors[cols < 7])
    np.testing.assert_allclose(read_columns(results["OUTPUT"])["distance"], 1.8, atol=0.01)


def test_position_decides_and_not_height(validate):
    estimates = points([0, 1], [0, 0], crs=UTM, height=[10.0, 0.0])
    truth = points([0.8], [0], [0], UTM, height=[10.0], lidar=["7.5"])
    assert validate(estimates, truth)["MEAN"] == -10
    assert validate(estimates, truth, TRUTH_FIELD="lidar")["MEAN"] == -7.5


@pytest.mark.parametrize(
    ("name", "header", "line", "encoding"),
    [
        ("t.csv", "row,col,height", "{},{},{}", "utf-8"),
        ("t.txt", "Row Col Z", "{} {} {}", "utf-8"),
        ("t.csv", "Survey\n\nLine;Column;Height (m)", "{};{};{}", "utf-16"),
    ],
)
def test_truth_tables(validate, scene, tmp_path, name, header, line, encoding):
    rows, cols, truths, errors = scene
    body = "\n".join(map(line.format, rows, cols, truths))
    text = f"{header}\n{body.replace('.', ',') if ';' in line else body}\n"
    (tmp_path / name).write_text(text, encoding=encoding)
    assert_statistics(validate(looks(rows, cols, truths + errors), tmp_path / name), errors)


@pytest.mark.parametrize("on_map", [True, False])
def test_height_rasters(validate, scene, tmp_path, on_map):
    rows, cols, truths, errors = scene
    raster = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "d.tif"), 10, 5, 1, 7)
    raster.GetRasterBand(1).WriteArray(np.where(cols == 3, -9999, truths).reshape(6, 10)[:5])
    raster.GetRasterBand(1).SetNoDataValue(-9999)
    estimates = looks(rows, cols, truths + errors)
    if on_map:
        raster.SetGeoTransform((690_000, 2, 0, 5_335_000, 0, -2))
        raster.SetProjection(QgsCoordinateReferenceSystem(UTM).toWkt())
        x, y = reprojected(690_001.8 + 2 * cols, 5_334_999.8 - 2 * rows, 4326)
        estimates = points(x, y, truths + errors, "EPSG:4326")
    raster = None
    assert_statistics(validate(estimates, tmp_path / "d.tif"), errors[(cols != 3) & (rows < 5)])


def test_two_crops_are_not_matched_by_row_and_column(run, validate, tmp_path):
    twin, heights = munich_twin(), np.random.default_rng(0).uniform(0, 20, (5, 8))
    values = np.exp(1j * twin.kz[:, None, None] * heights)
    crs = QgsCoordinateReferenceSystem(UTM).toWkt()

    def invert(name, first, on_map, **more):
        grid = Grid(5, 8 - first, (5e5 + 5 * first, 5, 0, 5e6, 0, -5), crs) if on_map else None
        stack = save_stack(tmp_path / f"{name}.tif", values[:, :, first:], twin, grid=grid)
        more.update(OUTPUT=tmp_path / f"{name}.gpkg", CRITERION="BIC", MAX_SCATTERERS=1)
        return run("invert", STACK=stack, **more)

    results = validate(invert("a", 0, True)["OUTPUT"], invert("b", 3, True)["OUTPUT"])
    assert (results["COUNT"], results["RMSE"]) == pytest.approx((25, 0), abs=0.01)
    whole = invert("c", 0, False, CANDIDATES=tmp_path / "candidates.gpkg")
    with pytest.raises(QgsProcessingException, match="rows and columns differ"):
        validate(whole["OUTPUT"], invert("d", 3, False)["OUTPUT"])
    with pytest.raises(QgsProcessingException, match="holds candidates"):
        validate(whole["CANDIDATES"], whole["OUTPUT"])


def test_level_2_places_true_rows_and_columns_on_a_rotated_stack(validate, scene, tmp_path):
    rows, cols, _, errors = scene
    x, y = 5e5 + 2 * cols + rows, 5e6 + cols - 2 * rows
    estimates = points(x, y, crs=UTM, row=rows, col=cols, height=3 * cols + errors)
    (tmp_path / "t.csv").write_text("row,col,height\n1,2,6\n4,5,15\n2,8,24\n")
    facade = layer("LineString", ["LineString(499999 5000002, 500006 4999988)"], UTM)
    results = validate(estimates, tmp_path / "t.csv", FACADE=facade)
    assert_statistics(results, errors[(cols >= 2) & (cols <= 8)])


def test_level_2_interpolates_over_the_distance_to_the_facade(validate, scene):
    rows, cols, _, errors = scene

    def height(x, y):
        return 30 - 2.5 * (x + 0.2 * y)

    x, y = np.array([2.3, 4.1, 6.2, 8.4]), np.array([-1.2, -4.0, -2.5, -3.1])
    true = height(cols + 0.5, -rows - 0.5)
    both = looks(rows, cols, true + errors), points(x, y, height(x, y))
    facade = layer("LineString", ["LineString(-1 5, 2 -10)"], "EPSG:4326")
    results = validate(*both, FACADE=facade)
    assert_statistics(results, errors[(true <= height(x, y)[0]) & (true >= height(x, y)[3])])
    assert "leave-one-out error of 0.000 m" in results["log"]
    footprint = layer("Polygon", ["Polygon((1 0, 10 0, 10 -5, 1 -5, 1 0))"])
    results = validate(*both, FACADE=facade, FOOTPRINT=footprint)
    assert_statistics(results, errors[(cols > 0) & (rows < 5)])


@pytest.mark.parametrize(
    ("truth", "more", "message"),
    [
        (lambda: looks([7], [7], [0]), {}, "do not overlap"),
        (lambda: points([5000], [0], [1]), {}, "do not overlap"),
        (lambda: points([5], [0], [1]), {}, "Raise MAX_DISTANCE"),
        (lambda: points([11], [48], [1], "EPSG:4326"), {}, "Geocode the scatterers first"),
        (lambda: looks([0], [0], [9]), {"GATE": 1}, "dropped all"),
        (lambda: looks([0, 0], [0, 0], [0, 9]), {}, "Turn on DOUBLES"),
        (lambda: looks([0], [0], [0], part=["roof"]), {"TRUTH_FIELD": "part"}, "'roof' in column"),
        (lambda: looks([0], [0], [0]), {"TRUTH_FIELD": "lidar"}, "no field 'lidar'"),
        (lambda: points([0], [0], name=["a"]), {}, "Set TRUTH_FIELD"),
        (lambda: points([], [], []), {}, "no point"),
        (lambda: looks([0], [0], [0]), {"GATE": 1, "GATE_SNR": 2}, "two gates"),
        (lambda: looks([0], [0], [0]), {"GATE_SNR": 2}, "does not name it"),
    ],
)
def test_bad_input_is_a_clear_error_without_outputs(validate, tmp_path, truth, more, message):
    outputs = {"OUTPUT": tmp_path / "m.gpkg", "REPORT": tmp_path / "r.html"}
    with pytest.raises(QgsProcessingException, match=message):
        validate(looks([0], [0], [0]), truth(), **more, **outputs)
    assert not list(tmp_path.iterdir())


def test_cancelling_writes_nothing(validate, tmp_path):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent >= 60 and feedback.cancel())
    single = looks([0], [0], [0])
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        validate(single, looks([0], [0], [1]), feedback=feedback, OUTPUT=tmp_path / "m.gpkg")
    assert not list(tmp_path.iterdir())


def test_qgis_process_compares_two_tables(tmp_path):
    (tmp_path / "e.csv").write_text("row,col,height\n0,0,3\n0,1,5\n")
    (tmp_path / "t.csv").write_text("row,col,height\n0,1,1\n0,0,1\n")
    done = qgis_process("validate", ESTIMATES=tmp_path / "e.csv", TRUTH=tmp_path / "t.csv")
    numbers = dict(line.split(":\t") for line in done.stdout.splitlines() if ":\t" in line)
    assert (json.loads(numbers["COUNT"]), json.loads(numbers["MEAN"])) == (2, 3)


def test_the_estimates_are_not_their_own_truth_unless_another_field_is(validate):
    both = looks([0, 0], [0, 1], [5, 7], lidar=[4.0, 6.0])
    for more in ({}, {"TRUTH_FIELD": "HEIGHT"}):
        with pytest.raises(QgsProcessingException, match="the estimates themselves"):
            validate(both, both, **more)
    assert validate(both, both, TRUTH_FIELD="lidar")["RMSE"] == 1


def test_the_truth_of_another_scene_of_the_same_size_is_named(run, validate, tmp_path):
    for seed in (1, 2):
        outputs = {"OUTPUT": tmp_path / f"{seed}.tif", "TRUTH": tmp_path / f"{seed}.gpkg"}
        run("simulatestack", ROWS=32, COLS=32, SEED=seed, **outputs)
    found = run("invert", STACK=tmp_path / "1.tif", CRITERION="BIC", OUTPUT="memory:")["OUTPUT"]
    assert "another stack" not in validate(found, tmp_path / "1.gpkg")["log"]
    assert "shows another scene" in validate(found, tmp_path / "2.gpkg")["log"]
    with pytest.raises(QgsProcessingException, match="the estimates themselves"):
        validate(tmp_path / "1.gpkg", f"{tmp_path / '1.gpkg'}|layername=1")


def test_strips_of_a_shuffled_scene_add_up(validate, scene):
    rows, cols, truths, errors = scene
    order = np.random.default_rng(0).permutation(60)
    estimates = looks(100 * rows[rows > 0], cols[rows > 0], (truths + errors + 9)[rows > 0])
    truth = looks(*(each[order][rows[order] < 5] for each in (100 * rows, cols, truths)))
    results = validate(estimates, truth, COMPLETE_TRUTH=True, REMOVE_OFFSET=True)
    shared = errors[10:50]
    assert_statistics(results, shared - np.median(shared))
    assert [results[name] for name in ("FOUND", "MISSED", "FALSE")] == [40, 10, 10]


def test_absolute_heights_are_held_against_their_own_error_bars(validate):
    bars = {"h_stdev": [0.1, 0.1], "abs_stdev": [1.0, 1.0]}
    both = (
        looks([0, 0], [0, 1], [1, 3], abs_height=[1.0, 3.0], **bars),
        looks([0, 0], [0, 1], [0, 0]),
    )
    assert "abs_stdev covers 50.0%" in validate(*both)["log"]
    assert "h_stdev covers 0.0%" in validate(*both, ESTIMATE_FIELD="height")["log"]
