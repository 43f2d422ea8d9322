from functools import partial

import numpy as np
import pytest
from helpers import open_layer, read_columns, save_raster, save_stack
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGraduatedSymbolRenderer,
    QgsProcessingException,
    QgsRasterLayer,
    QgsVectorLayer,
)
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import cKDTree

from sartomo.processing_provider.outputs.layer_record import read_record, write_record
from sartomo.solvers.simulation.city import INCIDENCE
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.stack import open_stack


def small_stack(path, size=4, **header):
    """It looks east at 45°, from 500 m up on the central meridian of UTM zone 32."""
    ends = np.array([0, size - 1])
    fields = {
        "latitude": NodeField(ends, ends, np.array([[[48.0, 48.0], [48.001, 48.001]]])),
        "longitude": NodeField(ends, ends, np.array([[[9.0, 9.001], [9.0, 9.001]]])),
        "height": NodeField.constant(500),
        "incidence": NodeField.constant(45),
    }
    header = {"surface": "Ellipsoid", "vertical_datum": "EGM96", **header}
    return save_stack(path, np.ones((31, size, size), complex), munich_twin(), fields, **header)


def scatterers(stack=None, rows=((0, 0, 500.0, "a'<ü>"), (0, 0, 530.0, None))):
    fields = "field=row:integer&field=col:integer&field=height:double&field=note:string"
    layer = QgsVectorLayer(f"PointZ?{fields}", "found", "memory")
    for values in rows:
        feature = QgsFeature()
        feature.setAttributes(list(values))
        layer.dataProvider().addFeature(feature)
    if stack:
        source = {"stack": stack, "stack_id": open_stack(stack).id}
        write_record(layer, {"kind": "scatterers", **source, "settings": {"METHOD": "NLS"}})
    return layer


@pytest.fixture
def stack(tmp_path):
    return small_stack(tmp_path / "stack.tif")


@pytest.fixture
def geocode(run, stack):
    def geocode(**changes):
        defaults = {"STACK": stack, "INPUT": scatterers(stack), "OUTPUT": "TEMPORARY_OUTPUT"}
        return run("geocode", **{**defaults, **changes})

    return geocode


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.csv", None])
def test_points_part_and_keep_their_fields_and_record(geocode, stack, tmp_path, name):
    layer = open_layer(geocode(OUTPUT=tmp_path / name if name else "TEMPORARY_OUTPUT")["OUTPUT"])
    found, record = read_columns(layer), read_record(layer)
    assert found["note"][0] == "a'<ü>"
    assert found["height"].astype(float).tolist() == [500, 530]
    assert found["abs_height"].astype(float).tolist() == [500, 530]
    assert found["longitude"].astype(float) == pytest.approx([9, 9 + 30 / 74_625], abs=1e-7)
    assert (record["stack"], record["settings"]) == (stack, {"METHOD": "NLS"})
    assert record["geocoding"]["vertical_datum"] == "EGM96"
    if name != "a.csv":
        assert layer.crs().authid() == "EPSG:32632"
        assert found["x"] == pytest.approx([500_000, 500_000 + 30 * 0.9996], abs=0.01)
        assert found["z"].tolist() == [500, 530]
        assert layer.renderer().type() == "RuleRenderer"


def test_the_3d_symbols_have_the_colours_of_the_map_and_an_absolute_height(geocode):
    from qgis import _3d
    from qgis.PyQt import sip

    layer = geocode()["OUTPUT"]
    cubes = sip.cast(layer.renderer3D(), _3d.QgsRuleBased3DRenderer).rootRule().children()
    for flat, cube in zip(layer.renderer().rootRule().children(), cubes):
        assert cube.filterExpression() == flat.filterExpression()
        symbol = sip.cast(cube.symbol(), _3d.QgsPoint3DSymbol)
        material = (getattr(symbol, "materialSettings", None) or symbol.material)()
        assert sip.cast(material, _3d.QgsPhongMaterialSettings).diffuse() == flat.symbol().color()
        assert int(symbol.altitudeClamping()) == 0  # Absolute, under any of its names
    assert len(cubes) > 3


def test_the_users_own_style_is_kept(geocode, stack):
    layer = scatterers(stack)
    layer.setRenderer(QgsGraduatedSymbolRenderer("col"))
    assert geocode(INPUT=layer)["OUTPUT"].renderer().classAttribute() == "col"


def test_geocoding_again_from_csv_into_another_crs(geocode, tmp_path):
    first = geocode(OUTPUT=tmp_path / "first.csv", CRS=QgsCoordinateReferenceSystem())["OUTPUT"]
    again = geocode(INPUT=first, CRS="EPSG:4326")["OUTPUT"]
    assert again.fields().names() == open_layer(first).fields().names()
    assert read_columns(again)["x"] == pytest.approx(read_columns(first)["longitude"].astype(float))


def test_points_without_a_record_get_one_and_those_without_a_height_are_counted(geocode, stack):
    result = geocode(INPUT=scatterers(rows=[(1, 1, None, "lost"), (2, 1, 510.0, "kept")]))
    assert read_columns(result["OUTPUT"])["note"].tolist() == ["kept"]
    assert read_record(result["OUTPUT"])["stack"] == stack
    assert "1 of 2 scatterers are left out" in result["log"]
    assert geocode(INPUT=scatterers(rows=[]))["OUTPUT"].featureCount() == 0


def test_heights_follow_the_calibration_that_they_were_found_under(geocode, tmp_path):
    point = {"method": "Reference point", "row": 1, "col": 1, "known_height": False}
    calibrated = small_stack(tmp_path / "calibrated.tif", calibration=point)
    result = geocode(INPUT=scatterers(calibrated, [(0, 0, 12.0, "")]))
    assert read_columns(result["OUTPUT"])["z"].tolist() == [512]
    assert "calibrated.tif" in result["log"]


def test_a_geoid_as_a_number_a_file_or_a_layer(geocode, tmp_path):
    path = save_raster(tmp_path / "n.tif", np.full((4, 4), 47.5), None, (7, 1, 0, 50, 0, -1), 4326)
    stack = small_stack(tmp_path / "own.tif", vertical_datum="WGS 84 ellipsoid")
    geocode = partial(geocode, STACK=stack, INPUT=scatterers(stack))
    for geoid in (47.5, " 47.5", path, QgsRasterLayer(path)):
        layer = geocode(GEOID=geoid)["OUTPUT"]
        assert read_columns(layer)["z"].tolist() == [452.5, 482.5]
        assert read_record(layer)["geocoding"]["vertical_datum"].startswith("Sea level")
    assert "Sea level" in geocode(GEOID="0")["log"]
    with pytest.raises(QgsProcessingException, match="Give a number such as"):
        geocode(GEOID="47,5")


def test_candidates_are_refused(geocode):
    layer = scatterers()
    write_record(layer, {"kind": "candidates"})
    with pytest.raises(QgsProcessingException, match="holds candidates"):
        geocode(INPUT=layer)


def test_another_crop_of_the_same_size_is_refused(geocode, tmp_path):
    west, east = (
        small_stack(tmp_path / f"{col}.tif", origin={"window": [0, col, 4, 4]}) for col in (0, 4)
    )
    with pytest.raises(QgsProcessingException, match="other rows and columns"):
        geocode(STACK=east, INPUT=scatterers(west))


def test_bad_input_is_refused(geocode, tmp_path):
    bare = save_stack(tmp_path / "bare.tif", np.ones((31, 4, 4), complex), munich_twin())
    cases = [
        ({"STACK": bare, "INPUT": scatterers()}, "where it lies on Earth"),
        ({"STACK": small_stack(tmp_path / "other.tif", 5)}, "other rows and columns"),
        ({"INPUT": scatterers(rows=[(4, 0, 1.0, "")])}, "row 4, column 0, outside"),
        ({"INPUT": QgsVectorLayer("Point?field=row:integer", "a", "memory")}, "no field 'col'"),
        ({"CRS": "EPSG:999999"}, "CRS is unknown"),
        ({"CRS": "WKT:" + open_stack(bare).grid.crs}, "no place on Earth"),
        ({"CRS": "PROJ:+proj=ortho +lat_0=-48 +lon_0=-171 +ellps=WGS84"}, "lies outside"),
    ]
    for changes, cause in cases:
        with pytest.raises(QgsProcessingException, match=cause):
            geocode(OUTPUT=tmp_path / "out.gpkg", **changes)
        assert not (tmp_path / "out.gpkg").exists()


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.csv"])
def test_a_full_disk_leaves_no_output(geocode, tmp_path, name):
    resource = pytest.importorskip("resource")
    points = scatterers(rows=[(0, 0, 500.0, "note" * 40)] * 2000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="disk is not full"):
            geocode(INPUT=points, OUTPUT=tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.glob("a.*"))


def off_wall(truth, points):
    """Each facade point's distance from the middle of its wall's points in that image row."""
    is_facade = truth["surface"] == "facade"
    distances = np.full(len(is_facade), np.nan)
    for row in np.unique(truth["row"][is_facade]):
        members = np.flatnonzero(is_facade & (truth["row"] == row) & np.isfinite(points["x"]))
        if len(members) < 2:
            continue
        walls = fclusterdata(truth["col"][members, None], 15, "distance")
        for wall in (members[walls == number] for number in np.unique(walls)):
            if len(wall) >= 4:
                # The radar looks toward 280°, so the sensor is in the east.
                toward_sensor = points["x"][wall] / np.sin(np.radians(100))
                distances[wall] = toward_sensor - toward_sensor.mean()
    return distances


def test_simulated_facades_stand_upright(run, tmp_path):
    city = run("simulatestack", OUTPUT=tmp_path / "city.tif", TRUTH="TEMPORARY_OUTPUT")
    geocode = partial(run, "geocode", STACK=city["OUTPUT"], OUTPUT="TEMPORARY_OUTPUT")
    truth = read_columns(geocode(INPUT=city["TRUTH"])["OUTPUT"])
    assert np.nanmax(np.abs(off_wall(truth, truth))) < 0.01

    inverted = run("invert", STACK=city["OUTPUT"], OUTPUT="TEMPORARY_OUTPUT")
    found = read_columns(geocode(INPUT=inverted["OUTPUT"])["OUTPUT"])
    # Each true scatterer's estimate: the one in its look that is within 3 m of its height.
    places = [np.column_stack([9 * c["row"], 9 * c["col"], c["height"]]) for c in (found, truth)]
    distance, nearest = cKDTree(places[0]).query(places[1])
    matched = {
        name: np.where(distance < 3, found[name][nearest], np.nan) for name in ("x", "h_stdev")
    }
    offsets = off_wall(truth, matched)
    used = np.isfinite(offsets)
    lean = np.degrees(np.polyfit(truth["height"][used], offsets[used], 1)[0])
    precision = np.sqrt(np.mean(matched["h_stdev"][used] ** 2))
    assert used.sum() > 0.8 * np.sum(truth["surface"] == "facade")
    assert abs(lean) < 0.5
    # An error in height moves a point by itself over the tangent of the incidence.
    assert offsets[used].std() < 1.2 * precision / np.tan(np.radians(INCIDENCE))
