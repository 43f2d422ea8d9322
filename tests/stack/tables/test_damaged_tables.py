"""Damaged tables give a result or our own error, never another."""

import contextlib
import datetime as dt

import numpy as np
import pytest
from helpers import save_raster
from hypothesis import given, settings
from hypothesis import strategies as st

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.choices import Choices
from sartomo.stack.sources.table.supplement import Supplement
from sartomo.stack.steps.open_source import build_stack
from sartomo.stack.tables.pairs import read_graph
from sartomo.stack.tables.reader import read_table

IMAGES = (
    "file,band,date,bperp (m),temperature,bistatic,name\na.tif,1,2016-05-09,30.57,12,no,x\n"
    "a.tif,2,09.05.2016,-72.4,12,yes,y\na.tif,3,14Jun2016,0,20.5,no,z\n"
)
RASTERS = "file;date;kz_file;phase_file;kz_band;phase_band\n" + "".join(
    f"a.tif;2016050{n};r.tif;r.tif;{n};{n}\n" for n in (1, 2, 3)
)
PAIRS = (
    "file\tband\treference\tsecondary\tbperp\na.tif\t1\t20160509\t20160614\t1,5\n"
    "a.tif\t2\t20160614\t20160801\t20\na.tif\t3\t20160509\t20160801\t21,5\n"
)
TRUTH = "x y height\n691234.25 5334567.5 12.345\n691240.75 5334570.25 -3.5\n"
PIECES = [
    *(bytes([byte]) for byte in b',;\t \n\r"\0#()[.-/\\_:|019e\xff\x81'),
    *(text.encode() for text in ("1e308", "-1e308", "1e-320", "nan", "9" * 400, "−", "²", "٣")),
    *(b"\xff\xfe", b"PK\3\4", b"date", b"kz", b"_2", b"(km)", b"field_2", b"q_band", b"2016"),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 200), st.sampled_from([0, 0, 1, 2, 5, 30, 999]), st.sampled_from(PIECES)
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    save_raster(folder / "a.tif", np.ones((3, 2, 2), np.complex64))
    save_raster(folder / "r.tif", np.arange(12.0).reshape(3, 2, 2))
    return folder


def build(table):
    stack, _ = build_stack(table, Supplement((), 0.031, 6e5, 40), Choices(), Monitor())
    assert np.isfinite(stack.header.acquisitions.kz).all()
    assert stack.read(stack.grid.window).shape == (stack.bands, 2, 2)


def graph(table):
    dates = [dt.date(2016, 5, 9), dt.date(2016, 6, 14), dt.date(2016, 8, 1)]
    assert len(read_graph(table, Acquisitions([0, 1, 2], dates))) == len(table.rows)


def truth(table):
    for column in ("x", "y", "height"):
        assert len(table.numbers(column)) == len(table.rows)


CASES = [(IMAGES, build), (RASTERS, build), (PAIRS, build), (PAIRS, graph), (TRUTH, truth)]


@pytest.mark.parametrize(("text", "use"), CASES, ids=["images", "kz", "pairs", "graph", "truth"])
def test_damaged_text(folder, text, use):
    path = folder / "table.csv"
    path.write_text(text)
    use(read_table(path))

    @settings(max_examples=200)
    @given(EDITS)
    def check(edits):
        data = text.encode()
        for place, removed, piece in edits:
            place %= len(data) + 1
            data = data[:place] + piece + data[place + removed :]
        path.write_bytes(data)
        with contextlib.suppress(SartomoError):
            use(read_table(path))

    check()


@given(st.binary(max_size=200) | st.text(max_size=200).map(str.encode))
def test_any_bytes(folder, data):
    (folder / "any.csv").write_bytes(data)
    with contextlib.suppress(SartomoError):
        table = read_table(folder / "any.csv")
        assert all(len(row) == len(table.header) for row in table.rows)
