"""Whatever happens to a header, importing gives a sound stack or our own error."""

import contextlib
import re

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processor_layouts import (
    DAYS,
    put,
    write_gamma,
    write_isce,
    write_miaplpy,
    write_snap,
    write_stamps,
)
from processor_scene import WAVELENGTH

from sartomo.solvers.errors import SartomoError
from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.choices import Choices
from sartomo.stack.sources.formats import import_stack
from sartomo.stack.sources.reading.lzf import LzfRaster
from sartomo.stack.storage.grid import Window

PAIR = f"{DAYS[2]}_{DAYS[3]}"
RSC = f"merged/SLC/{DAYS[0]}/referenceShelve/data.rsc"


def write_stripmap(folder, scene):
    write_isce(folder, scene, tops=False)
    put(folder / RSC, f"WAVELENGTH {WAVELENGTH}\nSTARTING_RANGE 64e4\nRANGE_PIXEL_SIZE 1\nWIDTH 40")


def write_tops(folder, scene):
    write_isce(folder, scene, baselines="orbits")


HEADERS = [
    (write_snap, "stack.dim"),
    (write_snap, "stack.data/elevation.hdr"),
    (write_gamma, f"rslc/{DAYS[2]}.rslc.par"),
    (write_gamma, "SLC_tab"),
    (write_gamma, "itab"),
    (write_stamps, f"rslc/{DAYS[2]}.rslc.par"),
    (write_stamps, f"diff0/{PAIR}.base"),
    (write_tops, "reference/IW2.xml"),
    (write_isce, f"baselines/{PAIR}/{PAIR}.txt"),
    (write_stripmap, f"baselines/{PAIR}.txt"),
    (write_stripmap, RSC),
]
ODD = ["", "0", "1", "-1", "2.5", "1e308", "1e-308", "nan", "inf", "9" * 30, "1,5", "−3", "²", "\0"]
INSERTS = st.sampled_from(ODD).map(str.encode) | st.binary(max_size=6)


@st.composite
def damaged(draw, content):
    """With a number or a line replaced, bytes overwritten, or the end cut off."""
    pattern = draw(st.sampled_from([rb"-?\d[\d.e+-]*", rb"-?\d[\d.e+-]*", rb".+\n", None, rb"$"]))
    insert = draw(INSERTS)
    if pattern in (None, rb"$"):
        at = draw(st.integers(0, len(content) - 1))
        return content[:at] + (b"" if pattern else insert + content[at + len(insert) :])
    spans = [match.span() for match in re.finditer(pattern, content)]
    start, end = draw(st.sampled_from(spans))
    return content[:start] + insert + content[end:]


@pytest.mark.parametrize(("write", "name"), HEADERS, ids=[name for _, name in HEADERS])
def test_damaged_header(write, name, scene, tmp_path):
    write(tmp_path, scene)
    file = tmp_path / name

    @settings(max_examples=25)
    @given(damaged(file.read_bytes()))
    def check(content):
        file.write_bytes(content)
        try:
            stack = import_stack(tmp_path, Choices(), Monitor())[0]
            values = stack.read(Window(0, 0, 2, 2))
        except SartomoError as error:
            assert tmp_path.name in str(error)  # noqa: PT017
        else:
            assert values.shape == (stack.bands, 2, 2)
            assert np.isfinite(stack.fields["kz"].values).all()

    check()


def test_damaged_hdf5_structure(scene, tmp_path):
    file = write_miaplpy(tmp_path, scene) / "inputs" / "geometryRadar.h5"
    whole = file.read_bytes()

    @settings(max_examples=300)
    @given(st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 255)), min_size=1, max_size=30))
    def check(changes):
        content = bytearray(whole)
        for at, value in changes:
            content[at] = value
        file.write_bytes(content)
        with contextlib.suppress(SartomoError), np.errstate(invalid="ignore"):
            raster = LzfRaster(file, "height", np.dtype("<f4"), Monitor())
            assert not raster.chunks or raster.read(0, Window(0, 0, 24, 40)).shape == (1, 24, 40)

    check()


@pytest.mark.parametrize("name", ["WAVELENGTH", "PROCESSOR", "beam_mode", "date", "bperp"])
def test_damaged_miaplpy_values(name, scene, tmp_path):
    file = write_miaplpy(tmp_path, scene) / "inputs" / "slcStack.h5"

    @settings(max_examples=10)
    @given(st.sampled_from(ODD[:-1]) | st.floats(), st.sampled_from([0, 1, 7]))
    def check(value, count):
        with h5py.File(file, "a") as stack:
            group = stack.attrs if name in stack.attrs else stack
            del group[name]
            value = np.bytes_(value.encode()) if isinstance(value, str) else value
            group[name] = np.full(count, value) if count else value
        with contextlib.suppress(SartomoError):
            stack = import_stack(file, Choices(), Monitor())[0]
            assert np.isfinite(stack.fields["kz"].values).all()

    check()
