"""buildingheights, surface and exportlas on a town whose truth is known."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from clouds import town
from helpers import open_layer, read_columns
from osgeo import gdal, osr
from qgis.core import (
    QgsExpressionContext,
    QgsFeature,
    QgsGeometry,
    QgsPointCloudLayer,
    QgsProcessingException,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from sartomo.stack.points.writer import create_points
from sartomo.stack.storage.grid import RADAR_CRS
from sartomo.stack.storage.projection import Projection

CRS, ORIGIN = "EPSG:32618", 583_000 + 4_507_000j
TOWN = town(31, lots=5, on_ground=60, on_roof=40)
COUNT = len(TOWN.z)


def moved(places, crs):
    places = np.ravel(places + ORIGIN)
    return Projection(CRS, crs)(places.real, places.imag)


def save_points(path, crs=CRS, used=..., record=None, z=TOWN.z):
    columns = {
        "number": np.where(np.arange(COUNT) == 3, None, np.arange(COUNT)),
        "Höhe (m)": np.where(np.arange(COUNT) == 4, np.nan, TOWN.z),
        "intensity": np.ones(COUNT),
        "note": np.full(COUNT, "a"),
    }
    kinds = dict(zip(columns, (int, float, float, str)))
    x, y = moved(TOWN.place, CRS if crs == RADAR_CRS else crs)
    with create_points(path, kinds, crs, record, has_z=z is not None) as writer:
        table = {name: values[used] for name, values in columns.items()}
        writer.add_points(x[used], y[used], None if z is None else z[used], table)
    return str(path)


def ring(corners, crs):
    return "({})".format(
        ", ".join(f"{x} {y}" for x, y in zip(*moved(corners[[0, 1, 2, 3, 0]], crs)))
    )


def footprints(crs=CRS, extra=()):
    layer = QgsVectorLayer(f"MultiPolygon?crs={crs}&field=name&field=points:double", "a", "memory")
    for shape in (*(f"({ring(corners, crs)})" for corners in TOWN.corners), *extra):
        feature = QgsFeature()
        feature.setAttributes([f"house {layer.featureCount()}", 0.5])
        feature.setGeometry(QgsGeometry.fromWkt(f"MULTIPOLYGON({shape})" if shape else ""))
        layer.dataProvider().addFeature(feature)
    return layer


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    return save_points(tmp_path_factory.mktemp("town") / "points.gpkg")


@pytest.mark.parametrize(
    ("own", "theirs"), [(CRS, "EPSG:4326"), ("EPSG:4326", "EPSG:2263"), ("EPSG:3857", CRS)]
)
def test_buildings_in_any_crs_and_of_any_shape(run, tmp_path, own, theirs):
    first = TOWN.corners[0]
    extra = [
        f"({ring(first, theirs)}), ({ring(first + 3000, theirs)})",
        f"({ring(first[[0, 2, 1, 3]], theirs)})",
        f"({ring(first + 3000, theirs)})",
        "",
    ]
    inputs = {
        "INPUT": save_points(tmp_path / "p.gpkg", own),
        "FOOTPRINTS": footprints(theirs, extra),
    }
    layer = open_layer(run("buildingheights", **inputs, OUTPUT=tmp_path / "b.gpkg")["OUTPUT"])
    names = ["fid", "name", "bld_height", "bld_stdev", "ground", "points"]
    assert (layer.crs().authid(), layer.fields().names()) == (theirs, names)
    features = list(layer.getFeatures())
    assert [feature["name"] for feature in features] == [f"house {n}" for n in range(29)]
    heights = [feature["bld_height"] for feature in features]
    assert heights[:27] == pytest.approx([*TOWN.tallness, *TOWN.tallness[[0, 0]]], abs=1.2)
    assert not any(heights[27:])
    assert [feature["points"] for feature in features[27:]] == [0, 0]
    assert not features[26].geometry().isGeosValid()


def test_buildings_are_extruded_in_their_colours(run, points):
    from qgis import _3d
    from qgis.PyQt import sip

    inputs = {"INPUT": points, "FOOTPRINTS": footprints()}
    layer = run("buildingheights", **inputs, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    blocks = sip.cast(layer.renderer3D(), _3d.QgsRuleBased3DRenderer).rootRule().children()
    flat = layer.renderer().rootRule().children()
    assert [b.filterExpression() for b in blocks] == [f.filterExpression() for f in flat[:-1]]
    symbol, feature, context = blocks[0].symbol(), next(layer.getFeatures()), QgsExpressionContext()
    context.setFeature(feature)
    context.setFields(layer.fields())
    keys = symbol.Property.PropertyHeight, symbol.Property.PropertyExtrusionHeight
    values = [symbol.dataDefinedProperties().value(key, context) for key in keys]
    assert values == [feature["ground"], feature["bld_height"]]


def cells_at(path, places):
    raster = gdal.Open(str(path))
    west, cell, _, north, _, _ = raster.GetGeoTransform()
    x, y = moved(places, raster.GetProjection())
    return raster.ReadAsArray()[((north - y) // cell).astype(int), ((x - west) // cell).astype(int)]


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:2263"])
def test_surfaces(run, tmp_path, crs, monkeypatch):
    lake = 150 + 150j
    points = save_points(tmp_path / "p.gpkg", crs, abs(TOWN.place - lake) > 35)
    paths = {"OUTPUT": tmp_path / "top.tif", "GROUND": tmp_path / "ground.tif"}
    run("surface", INPUT=points, CELL=2, **paths)
    assert gdal.Open(str(paths["OUTPUT"])).GetGeoTransform()[1::4] == (2, -2)
    middles = TOWN.corners.mean(axis=1)
    roofs = cells_at(paths["OUTPUT"], middles) - TOWN.terrain(middles) - TOWN.tallness
    assert np.isnan(roofs[12])
    assert np.nanmedian(abs(roofs)) < 1
    streets = (60 * np.arange(1, 5)[:, None] + 1j * np.arange(10, 290, 3)).ravel()
    errors = cells_at(paths["OUTPUT"], streets) - TOWN.terrain(streets)
    assert np.mean(abs(errors) < 3) > 0.9
    assert cells_at(paths["GROUND"], middles) == pytest.approx(TOWN.terrain(middles), abs=0.8)

    whole = gdal.Open(str(paths["OUTPUT"])).ReadAsArray()
    monkeypatch.setattr("sartomo.stack.steps.surface.TILE", 64)
    tiled = run("surface", INPUT=points, CELL=2, OUTPUT=tmp_path / "tiled.tif")["OUTPUT"]
    np.testing.assert_array_equal(gdal.Open(tiled).ReadAsArray(), whole)


@pytest.mark.parametrize(("crs", "step"), [(CRS, 1e-3), ("EPSG:4326", 1e-8)])
def test_laspy_reads_the_file(run, tmp_path, crs, step):
    laspy = pytest.importorskip("laspy")
    result = run(
        "exportlas", INPUT=save_points(tmp_path / "p.gpkg", crs), OUTPUT=tmp_path / "a.las"
    )
    cloud = laspy.read(result["OUTPUT"])
    header, (x, y) = cloud.header, moved(TOWN.place, crs)
    assert (str(header.version), header.point_format.id, header.point_count) == ("1.4", 6, COUNT)
    assert header.global_encoding.wkt
    wkt = header.vlrs.get("WktCoordinateSystemVlr")[0].string
    assert osr.SpatialReference(wkt).GetAuthorityCode(None) == crs[5:]
    assert np.abs([cloud.x - x, cloud.y - y]).max() < step
    assert np.array(cloud.z) == pytest.approx(TOWN.z, abs=1e-3)
    assert [*header.mins[:2], header.maxs[2]] == pytest.approx(
        [x.min(), y.min(), TOWN.z.max()], 1e-5
    )
    assert list(header.point_format.extra_dimension_names)[:3] == [
        "number",
        "Hohe__m_",
        "field_intensity",
    ]
    assert cloud["number"][:5].tolist() == [0, 1, 2, -(2**31), 4]
    assert np.isnan(cloud["Hohe__m_"]).tolist() == (np.arange(COUNT) == 4).tolist()
    classes, above = np.array(cloud.classification), TOWN.z - TOWN.terrain(TOWN.place)
    assert np.mean(classes[TOWN.is_ground] == 2) > 0.95
    assert ({*classes[above > 4]}, {*classes[above < -5]}) == ({1}, {7})
    assert "not: note" in result["log"]


def test_pdal_and_qgis_read_the_file(run, points, tmp_path):
    if not shutil.which("pdal") or "pdal" not in QgsProviderRegistry.instance().providerList():
        pytest.skip("This QGIS has no PDAL")
    path = run("exportlas", INPUT=points, OUTPUT=tmp_path / "a.las")["OUTPUT"]
    done = subprocess.run(["pdal", "info", "--stats", path], capture_output=True, check=True)
    found = {each["name"]: each for each in json.loads(done.stdout)["stats"]["statistic"]}
    assert not done.stderr
    assert found["Z"]["average"] == pytest.approx(TOWN.z.mean(), abs=1e-3)
    assert (found["number"]["maximum"], found["Classification"]["maximum"]) == (COUNT - 1, 7)
    options = QgsPointCloudLayer.LayerOptions()
    options.skipIndexGeneration = True
    layer = QgsPointCloudLayer(path, "a", "pdal", options)
    assert (layer.isValid(), layer.pointCount(), layer.crs().authid()) == (True, COUNT, CRS)
    assert layer.extent().xMaximum() == pytest.approx(moved(TOWN.place, CRS)[0].max(), abs=1e-3)


@pytest.mark.parametrize(
    ("tool", "ending"), [("buildingheights", "gpkg"), ("surface", "tif"), ("exportlas", "las")]
)
def test_points_that_are_no_cloud_are_refused(run, tmp_path, tool, ending):
    more = {"FOOTPRINTS": footprints()} if tool == "buildingheights" else {}
    cases = [
        ({"crs": RADAR_CRS}, "radar geometry.*Geocode scatterers"),
        ({"record": {"kind": "scatterers", "stack": "a.tif"}}, "Geocode scatterers"),
        ({"z": None}, "has no Z"),
        ({"z": np.zeros(COUNT)}, "Every Z"),
        ({"used": slice(5)}, "has 5 points"),
    ]
    for number, (changes, cause) in enumerate(cases):
        points = save_points(tmp_path / f"p{number}.gpkg", **changes)
        with pytest.raises(QgsProcessingException, match=cause):
            run(tool, INPUT=points, OUTPUT=tmp_path / f"out.{ending}", **more)
    assert not list(tmp_path.glob("*out*"))


def test_other_bad_input(run, points, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"End its name in \.las"):
        run("exportlas", INPUT=points, OUTPUT=tmp_path / "a.laz")
    with pytest.raises(QgsProcessingException, match="Raise CELL"):
        run("surface", INPUT=points, CELL=0.01, OUTPUT=tmp_path / "a.tif")
    with pytest.raises(QgsProcessingException, match="has no polygons"):
        run("buildingheights", INPUT=points, FOOTPRINTS=points, OUTPUT=tmp_path / "a.gpkg")
    elsewhere = footprints()
    elsewhere.setCrs(type(elsewhere.crs())("EPSG:32619"))
    result = run("buildingheights", INPUT=points, FOOTPRINTS=elsewhere, OUTPUT="TEMPORARY_OUTPUT")
    assert "layers overlap" in result["log"]
    assert not read_columns(result["OUTPUT"])["points"].any()
