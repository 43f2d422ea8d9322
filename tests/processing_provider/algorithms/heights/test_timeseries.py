import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from helpers import open_layer, qgis_process, read_columns, save_stack
from qgis.core import QgsProcessingException

from sartomo.processing_provider.outputs.features import is_null
from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.simulation.twin import CYCLE, FIRST_DATE, munich_twin

TWIN = munich_twin()
FIELDS = [f"D{date:%Y%m%d}" for date in TWIN.dates]


@pytest.fixture(scope="module")
def city(run, tmp_path_factory):
    """Two buildings that move; one block drops, and one building is new."""
    folder = tmp_path_factory.mktemp("city")
    stack, truth, points = (folder / name for name in ("city.tif", "truth.gpkg", "points.gpkg"))
    scene = {"ROWS": 20, "COLS": 84, "SNR": 20, "MOTION": "Linear", "EVENTS": True}
    run("simulatestack", OUTPUT=stack, TRUTH=truth, **scene)
    run("invert", STACK=stack, MOTION="Linear", CRITERION="BIC", OUTPUT=points)
    return stack, truth, points


@pytest.fixture
def timeseries(run, city):
    return partial(run, "timeseries", STACK=city[0], OUTPUT="TEMPORARY_OUTPUT")


def series_of(layer):
    rows = [[f[name] for name in FIELDS] for f in open_layer(layer).getFeatures()]
    return np.array([[np.nan if is_null(cell) else cell for cell in row] for row in rows])


def test_the_true_scatterers_get_their_true_history(timeseries, city, tmp_path):
    output = timeseries(INPUT=city[1], OUTPUT=tmp_path / "v1.2 series.gpkg")["OUTPUT"]
    truth, found, series = read_columns(city[1]), read_columns(output), series_of(output)
    assert np.mean(found["first_date"] == truth["first_date"]) > 0.93
    assert np.mean(found["last_date"] == "2017-12-07") > 0.99
    years = (TWIN.days - TWIN.days[0]) / 365.25
    moved = np.outer(truth["velocity"], years) + np.outer(truth["step"], np.arange(31) >= 15)
    old = (truth["first_date"] == "2016-03-31") & (truth["scatterers"] == 1)
    assert np.sqrt(np.nanmean((series - moved)[old] ** 2)) < 0.5
    assert 0.1 < np.mean(truth["step"][old] == -5) < 0.9
    assert np.array_equal(found["x"], truth["x"])
    assert found["z"] == pytest.approx(found["height"])
    is_whole = (found["first_date"] == "2016-03-31") & (found["last_date"] == "2017-12-07")
    assert np.array_equal(found["height"] == truth["height"], is_whole)


def test_a_filter_or_geocoding_changes_no_series(run, timeseries, city):
    whole = timeseries(INPUT=city[2])["OUTPUT"]
    columns, series = read_columns(whole), series_of(whole)
    assert whole.fields().names() == [
        *open_layer(city[2]).fields().names(),
        "first_date",
        "last_date",
        *FIELDS,
    ]
    assert read_record(whole) == read_record(open_layer(city[2]))
    assert whole.styleManager().currentStyle() == "Velocity"
    weaker = open_layer(city[2])
    weaker.setSubsetString('"rank" = 2')
    difference = series_of(timeseries(INPUT=weaker)["OUTPUT"]) - series[columns["rank"] == 2]
    assert len(difference) > 50
    assert np.nanpercentile(np.abs(difference), 99) < 0.05

    geocoded = run("geocode", STACK=city[0], INPUT=city[2], OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    placed = timeseries(INPUT=geocoded)["OUTPUT"]
    assert placed.crs() == geocoded.crs()
    np.testing.assert_array_equal(series_of(placed), series)
    assert read_columns(placed)["z"] == pytest.approx(read_columns(placed)["abs_height"])


def test_qgis_process_stores_each_style_with_its_3d_part(run, city, tmp_path):
    points, series = tmp_path / "points.shp", tmp_path / "series.gpkg"
    run("geocode", STACK=city[0], INPUT=city[2], OUTPUT=points)
    qgis_process("timeseries", STACK=city[0], INPUT=points, OUTPUT=series)
    assert np.nanmin(series_of(series)[:, -1]) < -5
    with closing(sqlite3.connect(series)) as database:
        styles = dict(database.execute("SELECT styleName, styleQML FROM layer_styles"))
    assert {"Height", "Velocity", "Displacement"} < set(styles)
    assert all("<renderer-3d" in style and 'shape="cube"' in style for style in styles.values())


def test_what_can_have_no_series_is_refused_before_any_output(run, timeseries, city, tmp_path):
    def refused(message, **parameters):
        with pytest.raises(QgsProcessingException, match=message):
            timeseries(**{"INPUT": city[2], "OUTPUT": tmp_path / "out.shp", **parameters})
        assert not list(tmp_path.glob("*out*"))

    scene = {"ROWS": 20, "COLS": 84, "SEED": 2, "OUTPUT": tmp_path / "other.tif"}
    refused("another scene", STACK=run("simulatestack", **scene)["OUTPUT"])
    stripped = timeseries(INPUT=city[2])["OUTPUT"]
    stripped.dataProvider().deleteAttributes([stripped.fields().lookupField("velocity")])
    stripped.updateFields()
    refused("no field 'velocity'", INPUT=stripped)

    stripped.setMetadata(type(stripped.metadata())())
    dates, values = [FIRST_DATE + n * CYCLE for n in range(260)], np.ones((260, 2, 2), "c8")
    for wavelength, message in ((None, "lacks the radar wavelength"), (0.031, "255 at most")):
        images = Acquisitions(np.resize(TWIN.kz, 260), dates, wavelength)
        refused(message, INPUT=stripped, STACK=save_stack(tmp_path / "long.tif", values, images))
    refused("outside the 2 rows", INPUT=stripped, STACK=tmp_path / "long.tif", OUTPUT="memory:")


def test_a_spreadsheet_with_decimal_commas_and_blank_rows(timeseries, city, tmp_path):
    truth = read_columns(city[1])
    path, series = tmp_path / "points.csv", []
    rows = np.column_stack([truth[name] for name in ("row", "col", "height", "velocity")])
    lines = "".join("POINT (0 0);1;{:.0f};{:.0f};{:.4f};{:.4f}\n".format(*row) for row in rows[:5])
    for text in (lines, lines.replace(".", ",") + ";;;;;\n" * 2):
        path.write_text("WKT;scatterers;row;col;height;velocity\n" + text)
        result = timeseries(INPUT=path)
        series.append(series_of(result["OUTPUT"]))
    assert "2 rows of" in result["log"]
    assert np.isfinite(series[0]).mean() > 0.9
    np.testing.assert_array_equal(*series)
