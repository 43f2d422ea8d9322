"""The stack format: header, writer and reader."""

import contextlib
import datetime as dt
import json
import shutil

import numpy as np
import pytest
from helpers import save_raster, save_stack
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal

from sartomo.solvers.errors import Cancelled, SartomoError
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.graph import Graph
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid, Window
from sartomo.stack.storage.projection import system
from sartomo.stack.storage.rasters import RasterWriter
from sartomo.stack.storage.stack import is_stack, open_stack
from sartomo.stack.storage.writer import write_stack

DATES = [dt.date(2016, 5, 9), dt.date(2016, 5, 21), dt.date(2016, 6, 2)]
IMAGES = Acquisitions([0, 0.1, -0.25], DATES, 0.031, [1.5, 2, 3], ["a", "<ü> & \"b'", "c"])
VALUES = (np.arange(18).reshape(3, 2, 3) + 1j).astype(np.complex64)
# Users have such files. Never change this text: every release must open it.
VERSION_1 = """{
  "version": 1, "id": "0123abcd", "size": [2, 3],
  "names": ["a", "b", "c"], "dates": ["2016-05-09", "2016-05-21", "2016-06-02"],
  "kz": [0, 0.1, -0.25], "wavelength": 0.031, "temperatures": [1.5, 2, 3],
  "pairs": [[0, 1], [1, 2], [2, 0]], "own_kz": true, "surface": "DEM", "vertical_datum": "EGM96",
  "calibration": {"method": "Reference point", "row": 1, "col": 2, "known_height": true},
  "reference_height": 12.5, "origin": {"format": "By hand"},
  "fields": {
    "incidence": {"rows": [0], "cols": [0, 2], "values": [[[30, 40]]]},
    "height": {"bands": [2]}
  }
}"""


def with_metadata(path, values, key, text):
    gdal.Open(save_raster(path, values), gdal.GA_Update).SetMetadataItem(key, text)
    return path


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by_hand")
    with_metadata(folder / "old.geometry.tif", VALUES.real, "STACK_ID", "0123abcd")
    return lambda text, values=VALUES: with_metadata(folder / "old.tif", values, "SARTOMO", text)


def test_metadata_that_an_old_gdal_keeps_beside_the_file_survives(tmp_path):
    path, notes = tmp_path / "a.tif", tmp_path / "a.tif.aux.xml"
    beside = '<PAMDataset><Metadata><MDI key="{}">1</MDI></Metadata></PAMDataset>'
    notes.write_text(beside.format("STALE"))
    grid = Grid(2, 3)
    with RasterWriter(path, grid, ["a"], np.float32):
        assert not notes.exists()
        notes.write_text(beside.format("LONG"))
    dataset = gdal.Open(str(path))
    assert dataset.GetMetadataItem("LONG") == "1"
    assert dataset.GetSpatialRef().GetAxisName(None, 0) == system(grid.crs).GetAxisName(None, 0)
    stack = save_stack(tmp_path / "b.tif", VALUES, IMAGES, origin={"note": "ü" * 40_000})
    assert open_stack(stack).header.origin["note"] == "ü" * 40_000


def test_format_version_1_opens(by_hand):
    stack = open_stack(by_hand(VERSION_1))
    header, images, window = stack.header, stack.header.acquisitions, stack.grid.window
    assert (stack.id, stack.bands, window) == ("0123abcd", 3, (0, 0, 2, 3))
    assert (images.kz.tolist(), list(images.dates)) == ([0, 0.1, -0.25], DATES)
    assert (images.wavelength, images.temperatures.tolist()) == (0.031, [1.5, 2, 3])
    assert header.band_names == ["a / b", "b / c", "c / a"]
    assert (header.own_kz, header.surface, header.vertical_datum) == (True, "DEM", "EGM96")
    assert (header.calibration["col"], header.reference_height) == (2, 12.5)
    assert np.array_equal(stack.read(window), VALUES)
    assert stack.fields["incidence"](window).tolist() == [[[30, 35, 40]] * 2]
    assert np.array_equal(stack.fields["height"](window), VALUES.real[1:2])


def test_a_stack_of_many_blocks_comes_back_as_written(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3, 130, 140, 2)).astype(np.float32).view(np.complex64)[..., 0]
    rough = rng.uniform(48, 49, (1, 130, 140))
    kz = IMAGES.kz[:, None, None] * np.ones((130, 1)) * np.linspace(0.9, 1.1, 140)
    fields = {
        "latitude": lambda window: rough[(..., *window.slices)],
        "kz": lambda window: kz[(..., *window.slices)],
    }
    header = {"pairs": Graph(((0, 1), (2, 1), (0, 2))), "origin": {"note": "ä <b> &amp; \\"}}
    stack = open_stack(save_stack(tmp_path / "a.tif", values, IMAGES, fields, **header))
    window = Window(100, 120, 30, 15)
    assert np.array_equal(stack.read(window), values[(..., *window.slices)])
    assert np.array_equal(stack.fields["latitude"](window), fields["latitude"](window))
    assert isinstance(stack.fields["kz"], NodeField)
    assert stack.fields["kz"](window) == pytest.approx(fields["kz"](window))
    assert stack.header.acquisitions.names == IMAGES.names
    assert {name: getattr(stack.header, name) for name in header} == header


def test_the_mean_amplitude_of_interferograms_is_on_the_images_scale(by_hand):
    values = np.array([[4, 0], [16j, 0], [0, 0]])
    np.testing.assert_equal(open_stack(by_hand(VERSION_1)).mean_amplitude(values), [3, np.nan])


def test_a_write_that_was_cancelled_is_no_stack(by_hand, tmp_path):
    monitor = Monitor()
    monitor.show_progress = lambda _: setattr(monitor, "is_cancelled", lambda: True)
    with pytest.raises(Cancelled):
        write_stack(open_stack(by_hand(VERSION_1)), tmp_path / "cut.tif", monitor)
    assert (tmp_path / "cut.tif").exists()
    assert not is_stack(tmp_path / "cut.tif")


def test_the_geometry_file_is_missed_only_when_it_is_needed(by_hand, tmp_path):
    stack = open_stack(shutil.copy(by_hand(VERSION_1), tmp_path))
    assert np.array_equal(stack.read(stack.grid.window), VALUES)
    with pytest.raises(SartomoError, match="two files together"):
        stack.fields["height"](stack.grid.window)
    with_metadata(tmp_path / "old.geometry.tif", VALUES.real, "STACK_ID", "another")
    with pytest.raises(SartomoError, match="another stack"):
        stack.fields["height"](stack.grid.window)


@pytest.mark.parametrize(
    ("text", "values", "cause"),
    [
        (None, VALUES, "not a stack"),
        (VERSION_1.replace('"version": 1', '"version": 3'), VALUES, "Update the plugin"),
        (VERSION_1[:200], VALUES, "damaged"),
        ("[" * 50_000, VALUES, "damaged"),
        (VERSION_1, VALUES[:2], "3 complex bands"),
        (VERSION_1, VALUES.real, "3 complex bands"),
        (VERSION_1, VALUES[:, :1], "cropped"),
    ],
    ids=["plain", "newer", "cut", "nested", "fewer bands", "real", "cropped"],
)
def test_what_is_not_a_whole_stack_is_refused(by_hand, text, values, cause):
    with pytest.raises(SartomoError, match=rf"old\.tif.*{cause}"):
        open_stack(by_hand(text, values))


def places(node):
    """Every (container, key) in a JSON value."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], (dict, list)):
            yield from places(node[key])


ODD = [None, True, -1, 0.5, 99, 10**400, float("nan"), "", "x", [], [[]], [1, 2, 3], {}]


@settings(max_examples=300)
@given(st.integers(0, len(list(places(json.loads(VERSION_1)))) - 1), st.sampled_from(ODD))
def test_damaged_metadata_gives_a_usable_stack_or_our_error(by_hand, index, value):
    record = json.loads(VERSION_1)
    container, key = list(places(record))[index]
    container[key] = value
    with contextlib.suppress(SartomoError):
        stack = open_stack(by_hand(json.dumps(record)))
        for read in (stack.read, *stack.fields.values()):
            assert read(stack.grid.window).shape[1:] == (2, 3)
