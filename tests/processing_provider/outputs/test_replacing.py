"""Running again into files that are open."""

import errno
import os
from pathlib import Path

import pytest
from helpers import read_columns
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProject, QgsRasterLayer, QgsVectorLayer

from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.stack.staging import Staging


@pytest.fixture
def simulate(run, tmp_path):
    files = {"OUTPUT": "stack.tif", "AMPLITUDE": "amplitude.tif", "TRUTH": "truth.gpkg"}
    paths = {name: tmp_path / file for name, file in files.items()}
    yield lambda rows: run("simulatestack", ROWS=rows, COLS=20, **paths)
    QgsProject.instance().clear()


def test_a_layer_of_points_shows_the_new_run(run, simulate, tmp_path):
    def invert(rows, highest):
        stack, path = simulate(rows)["OUTPUT"], tmp_path / "points.gpkg"
        return run("invert", STACK=stack, CRITERION="BIC", HEIGHT_MAX=highest, OUTPUT=path)

    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(invert(30, 50)["OUTPUT"]))
    assert read_columns(layer)["row"].max() == 29
    invert(16, 40)
    rows = read_columns(layer)["row"]
    assert (rows.max(), layer.featureCount(), layer.extent().yMinimum()) == (15, len(rows), -15.5)
    assert read_record(layer)["settings"]["HEIGHT_MAX"] == 40


def test_a_raster_layer_leaves_nothing_of_the_old_run(run, simulate, tmp_path):
    stack, path = simulate(16)["OUTPUT"], str(tmp_path / "cube.tif")

    def tomogram(low, **more):
        heights = {"HEIGHT_MIN": low, "HEIGHT_MAX": low + 20, "HEIGHT_STEP": 10}
        run("tomogram", STACK=stack, METHOD="Beamforming", OUTPUT=path, **heights, **more)

    tomogram(-10)
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(path))
    # GDAL will want to save this, along with the bands' names.
    layer.dataProvider().bandStatistics(1)
    tomogram(5, EXTENT="0,20,-8,0")
    assert (layer.height(), layer.extent().height()) == (8, 8)
    assert layer.bandName(1).endswith(" 5 m")
    QgsProject.instance().clear()
    dataset = gdal.Open(path)
    assert dataset.GetRasterBand(1).GetDescription() == "5 m"


@pytest.mark.parametrize("call", ["rename", "replace"])
def test_a_file_that_windows_holds_leaves_the_earlier_run_whole(
    simulate, tmp_path, monkeypatch, call
):
    """`rename` is refused at the start, and `replace` if the file was opened during the run."""
    simulate(16)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    move = getattr(os, call)

    def refuse(source, target):
        if tmp_path / "truth.gpkg" in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "It is being used by another process")
        move(source, target)

    monkeypatch.setattr(os, call, refuse)
    with pytest.raises(QgsProcessingException, match=r"truth\.gpkg.*remove its layer"):
        simulate(24)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs Linux's list of open files")
def test_files_are_closed_before_they_move(simulate, tmp_path, monkeypatch):
    publish, held = Staging.publish, []

    def watch(staging):
        held.extend(os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
        publish(staging)

    monkeypatch.setattr(Staging, "publish", watch)
    simulate(16)
    assert held
    assert not [path for path in held if str(tmp_path) in path and not path.endswith("lock")]
