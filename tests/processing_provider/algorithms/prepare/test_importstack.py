"""Import stack as users run it, and the real Tartu stack from import to the map."""

import csv
import json

import numpy as np
import pytest
from helpers import qgis_process, read_columns, srtm_slope, stable_pixels
from osgeo import gdal
from processor_layouts import write_gamma, write_isce, write_snap
from processor_scene import DATES, WAVELENGTH, Scene, cartesian, check_heights, length
from qgis.core import QgsProcessingException

from sartomo.stack.storage.grid import RADAR_CRS
from sartomo.stack.storage.stack import open_stack

REFERENCE_POINT = "374.5,-277.5"


@pytest.fixture(scope="module")
def scene():
    return Scene()


@pytest.fixture(scope="module")
def looks(shared_data, tmp_path_factory):
    features = [
        {
            "type": "Feature",
            "properties": {"row": row, "col": col},
            "geometry": {"type": "Point", "coordinates": [col + 0.5, -row - 0.5]},
        }
        for row, col in np.argwhere(stable_pixels(shared_data / "tartu")).tolist()
    ]
    path = tmp_path_factory.mktemp("looks") / "looks.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize("surface", ["Ellipsoid", "DEM"])
@pytest.mark.parametrize("folder", ["snap", "stamps_export"])
def test_tartu(folder, surface, run, looks, shared_data, tmp_path):
    tartu = shared_data / "tartu"
    stack = run("importstack", INPUT=tartu / folder, FLATTEN=surface, OUTPUT=tmp_path / "s.tif")[
        "OUTPUT"
    ]
    with (tartu / "flat" / "stack.csv").open() as table:
        baselines = [float(row["bperp"]) for row in csv.DictReader(table)]
    per_metre = 4 * np.pi / (0.05546576 * 864_930 * np.sin(np.radians(37.648)))
    assert open_stack(stack).header.acquisitions.kz / per_metre == pytest.approx(baselines, abs=1.5)

    stack = run(
        "calibrate",
        STACK=stack,
        METHOD="Reference point",
        REFERENCE=REFERENCE_POINT,
        OUTPUT=tmp_path / "c.tif",
    )["OUTPUT"]
    graph = run("buildgraph", STACK=stack, STRATEGY="Chain", OUTPUT=tmp_path / "graph.csv")[
        "OUTPUT"
    ]
    points = run(
        "invert",
        STACK=stack,
        GRAPH=graph,
        LOOKS=looks,
        MAX_SCATTERERS=1,
        CRITERION="BIC",
        HEIGHT_MIN=-70,
        HEIGHT_MAX=70,
        OUTPUT=tmp_path / "points.gpkg",
    )["OUTPUT"]
    found = read_columns(points)
    slope, count = srtm_slope(tartu, found["row"], found["col"], found["height"])
    assert count > 3000
    assert slope == (pytest.approx(0, abs=0.2) if surface == "DEM" else pytest.approx(1, abs=0.15))

    placed = read_columns(
        run("geocode", STACK=stack, INPUT=points, OUTPUT=tmp_path / "map.gpkg")["OUTPUT"]
    )
    (index,) = np.flatnonzero((placed["row"] == 277) & (placed["col"] == 374))
    place = cartesian(*(placed[name][index] for name in ("latitude", "longitude", "abs_height")))
    assert length(place - cartesian(58.37986, 26.73447, 54.2)) < 20


def test_command_line(scene, tmp_path):
    write_isce(tmp_path / "isce", scene, tops=False)
    done = qgis_process(
        "importstack",
        INPUT=tmp_path / "isce",
        WAVELENGTH=WAVELENGTH,
        SLANT_RANGE=640_018,
        EXTENT="5,30,-20,-2",
        EXCLUDE="14.01.2020; 20200216",
        OUTPUT=tmp_path / "stack.tif",
        AMPLITUDE=tmp_path / "amplitude.tif",
    )
    for said in ("stripmapStack", "Flattening", "Conjugation", "Baseline sign", "Path factor"):
        assert said in done.stdout
    stack = open_stack(tmp_path / "stack.tif")
    assert set(DATES) - set(stack.header.acquisitions.dates) == {DATES[1], DATES[4]}
    assert stack.header.origin["window"] == [2, 5, 18, 25]
    check_heights(stack, scene)
    assert gdal.Open(str(tmp_path / "amplitude.tif")).ReadAsArray() == pytest.approx(1000, rel=1e-5)


def test_extent_in_any_crs(run, scene, tmp_path):
    from qgis.core import QgsCoordinateReferenceSystem, QgsRectangle, QgsReferencedRectangle

    def window(extent):
        stack = run("importstack", INPUT=tmp_path / "in", EXTENT=extent, OUTPUT=tmp_path / "s.tif")
        return open_stack(stack["OUTPUT"]).header.origin["window"]

    write_gamma(tmp_path / "in", scene)
    radar = QgsCoordinateReferenceSystem.fromWkt(RADAR_CRS)
    assert window(QgsReferencedRectangle(QgsRectangle(5, -20, 30, -2), radar)) == [2, 5, 18, 25]
    assert window(f"5,30,-20,-2 [WKT:{radar.toWkt()}]") == [2, 5, 18, 25]
    north = scene.latitude[12, 20]
    rows = np.flatnonzero((scene.latitude <= north).any(axis=1))
    assert window(f"0,30,40,{north + 1e-8} [EPSG:4326]") == [0, 0, len(rows), 40]
    mercator = 6378137 * np.arctanh(np.sin(np.radians(north + 1e-8)))
    assert window(f"0,3e6,5e6,{mercator} [EPSG:3857]") == [0, 0, len(rows), 40]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"EXCLUDE": "03/04/2020"}, "ambiguous"),
        ({"EXCLUDE": "yesterday"}, "not a date"),
        ({"EXTENT": "500,600,-20,-2"}, "outside the stack"),
    ],
)
def test_refusals_leave_no_output(parameters, message, run, scene, tmp_path):
    write_snap(tmp_path / "in", scene)
    with pytest.raises(QgsProcessingException, match=message):
        run("importstack", INPUT=tmp_path / "in", OUTPUT=tmp_path / "stack.tif", **parameters)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
