"""Point files without QGIS, against GDAL's own reader and SQLite's own check of the index."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from helpers import ROOT, open_layer
from osgeo import ogr

from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.solvers.errors import SartomoError
from sartomo.stack.points import spatial_index
from sartomo.stack.points.chunks import X, Y, Z
from sartomo.stack.points.reader import PointFile, _coordinates
from sartomo.stack.points.writer import create_points

RECORD = {"kind": "scatterers", "stack": "<ä & 'b'></history>"}


@pytest.mark.parametrize("count", [0, 1, 51, 52, 2000, 9000])
def test_points_come_back_and_the_index_finds_them(tmp_path, monkeypatch, count):
    monkeypatch.setattr(spatial_index, "SORTED_TOGETHER", 2000)
    x, y, z = np.random.default_rng(count).uniform(0, 100, (3, count)) + np.c_[[5e5, 6e6, 0]]
    path = tmp_path / "a #1? 100%.gpkg"
    with create_points(path, {"n": int, "h": float}, "EPSG:32635") as writer:
        for n in np.array_split(np.arange(count), 7):
            writer.add_points(x[n], y[n], z[n], {"n": n, "h": np.where(n % 2, z[n], np.nan)})
    file = PointFile(path)
    assert len(file) == count
    for chunk in file.chunks(["h"], coordinates=True):
        np.testing.assert_array_equal([chunk[X], chunk[Y], chunk[Z]], [x, y, z])
        np.testing.assert_array_equal(chunk["h"], np.where(np.arange(count) % 2, z, np.nan))
    with closing(sqlite3.connect(path)) as database:
        check = database.execute("SELECT rtreecheck(?)", [f"rtree_{file.table}_geom"])
        assert check.fetchone() == ("ok",)
    package = ogr.Open(str(path))
    layer = package.GetLayer()
    layer.SetSpatialFilterRect(5e5 + 20.3, 6e6 + 10.1, 5e5 + 60.7, 6e6 + 50.9)
    inside = (np.abs(x - 5e5 - 40.5) < 20.2) & (np.abs(y - 6e6 - 30.5) < 20.4)
    assert sorted(feature["n"] for feature in layer) == np.flatnonzero(inside).tolist()


def test_qgis_reads_our_record_and_we_read_its(qgis_app, tmp_path):
    with create_points(tmp_path / "v1.2.gpkg", {"n": int}, "EPSG:4326", RECORD) as writer:
        writer.add_points(*np.ones((3, 1)), {"n": [1]})
    expected = {**RECORD, "version": 1}
    assert read_record(open_layer(tmp_path / "v1.2.gpkg")) == expected
    assert PointFile(tmp_path / "v1.2.gpkg").record == expected
    assert PointFile(ROOT / "tests/released/0.1.0/candidates.gpkg").record["kind"] == "candidates"


def test_every_form_of_a_point_is_read():
    def blob(text, order=ogr.wkbNDR, envelope=0):
        head = b"GP\0" + struct.pack("<Bi", 1 + 2 * bool(envelope), 0) + bytes(envelope)
        return head + bytes(ogr.CreateGeometryFromWkt(text).ExportToIsoWkb(order))

    found = _coordinates(
        [
            blob("POINT (1 2)"),
            None,
            blob("POINT Z (1 2 3)", ogr.wkbXDR),
            blob("POINT M (1 2 9)", envelope=32),
            blob("POINT ZM (1 2 3 9)"),
            blob("POINT EMPTY"),
            blob("LINESTRING (1 2, 3 4)"),
        ]
    )
    np.testing.assert_array_equal(found[Y], [2, np.nan, 2, 2, 2, np.nan, np.nan])
    np.testing.assert_array_equal(found[Z], [np.nan, np.nan, 3, np.nan, 3, np.nan, np.nan])


def test_a_missing_field_and_a_file_of_another_kind_are_refused(tmp_path):
    with pytest.raises(SartomoError, match="no field 'depth'"):
        next(PointFile(ROOT / "tests/released/0.1.0/scatterers.gpkg").chunks(["depth"]))
    with pytest.raises(SartomoError, match=r"stack\.tif.*GeoPackage"):
        PointFile(ROOT / "tests/released/0.1.0/stack.tif")


def test_a_sample_of_the_rows_is_even(tmp_path):
    numbers = np.arange(6000)
    with create_points(tmp_path / "a.gpkg", {"n": int}, "EPSG:32632") as writer:
        writer.add_points(numbers, numbers, numbers, {"n": numbers})
    ((cells, _),) = PointFile(tmp_path / "a.gpkg").cells(["n"], every=4)
    chosen = cells[:, 0].astype(int)
    for groups in (chosen % 4, chosen // 1500):
        assert np.bincount(groups) == pytest.approx([375] * 4, rel=0.1)
