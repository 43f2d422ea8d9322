"""Broken products are refused with the file, the cause and the remedy."""

import re
import shutil

import pytest
from processor_layouts import (
    DAYS,
    put,
    write_gamma,
    write_isce,
    write_miaplpy,
    write_snap,
    write_stamps,
)

from sartomo.solvers.errors import SartomoError
from sartomo.stack.sources.reading import headers

SLC = f"merged/SLC/{DAYS[3]}/{DAYS[3]}.slc.full"
PAR = f"rslc/{DAYS[3]}.rslc.par"


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (write_snap, "stack.data/q_VV_slv4_05Feb2020.img"),
        (write_snap, "stack.data/elevation.img"),
        (write_snap, "stack.dim"),
        (write_stamps, f"rslc/{DAYS[3]}.rslc"),
        (write_stamps, f"rslc/{DAYS[2]}.rslc"),
        (write_stamps, f"diff0/{DAYS[2]}_{DAYS[3]}.diff"),
        (write_gamma, f"rslc/{DAYS[3]}.rslc"),
        (write_isce, SLC),
        (write_isce, "merged/geom_reference/los.rdr.full"),
        (write_miaplpy, "inputs/slcStack.h5"),
        (write_miaplpy, "inputs/geometryRadar.h5"),
    ],
)
def test_truncated_and_missing_files(write, name, scene, load, tmp_path):
    write(tmp_path, scene)
    file = tmp_path / name
    # Exactly half, which for a complex float raster is the size of a short one.
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(SartomoError, match=rf"{re.escape(file.name)}.*truncated.*again"):
        load(tmp_path)
    file.unlink()
    with pytest.raises(SartomoError, match=rf"{re.escape(file.name)}|not in a format"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("write", "name", "old", "new", "message"),
    [
        (write_gamma, PAR, "samples:\t40", "samples:\t20", "Coregister all images"),
        (write_gamma, PAR, "FCOMPLEX", "SCOMPLEX", "too long"),
        (write_gamma, PAR, "FCOMPLEX", "FLOAT", "not FCOMPLEX or SCOMPLEX"),
        (write_gamma, PAR, "interval:\t10", "interval:\t11", "do not lie on one orbit"),
        (write_gamma, PAR, "vectors:\t11", "vectors:\t3", "misses the scene"),
        (write_gamma, f"rslc/{DAYS[2]}.rslc.par", "640000.0", "640.0", "do not reach the ground"),
        (write_snap, "stack.dim", "05:33:20.256210", "05:33:20.253", "TOPSAR-Deburst"),
        (write_snap, "stack.dim", "Orbit_State_Vectors", "Other", "no orbit state vectors"),
        (write_snap, "stack.dim", "Slave_Metadata", "Other", "no metadata"),
        (write_snap, "stack.dim", "i_VH_", "i_IW2_VV_", "several bands of the same image"),
        (write_snap, "stack.dim", ">i_", ">Intensity_", "no complex bands"),
    ],
)
def test_wrong_headers(write, name, old, new, message, scene, load, tmp_path):
    write(tmp_path, scene)
    put(tmp_path / name, (tmp_path / name).read_text().replace(old, new))
    with pytest.raises(SartomoError, match=message):
        load(tmp_path)


def test_a_vrt_whose_sources_have_moved(scene, load, tmp_path):
    write_isce(tmp_path, scene)
    burst = "../../../coreg_secondarys/IW2/burst_01.slc.vrt"
    put(
        tmp_path / f"{SLC}.vrt",
        '<VRTDataset rasterXSize="40" rasterYSize="24"><VRTRasterBand dataType="CFloat32" band="1">'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{burst}</SourceFilename>'
        '<SourceProperties RasterXSize="40" RasterYSize="24" DataType="CFloat32"/>'
        "</SimpleSource></VRTRasterBand></VRTDataset>",
    )
    with pytest.raises(SartomoError, match=r"burst_01.*not there"):
        load(tmp_path)


def test_nothing_to_flatten_from(scene, load, tmp_path):
    write_stamps(tmp_path / "raw", scene, removed="None")
    write_miaplpy(tmp_path / "miaplpy", scene, PROCESSOR="gamma")
    shutil.rmtree(write_stamps(tmp_path / "bare", scene) / "diff0")
    for name in ("raw", "miaplpy", "bare"):
        with pytest.raises(SartomoError, match=r"not flattened.*to flatten"):
            load(tmp_path / name)


def test_an_image_from_another_track(scene, load, tmp_path):
    write_gamma(tmp_path, scene)
    pattern = r"(position_\d+:\t\S+) (\S+)"
    moved = re.sub(pattern, lambda m: f"{m[1]} {float(m[2]) + 9e4}", (tmp_path / PAR).read_text())
    put(tmp_path / PAR, moved)
    with pytest.raises(SartomoError, match=rf"{DAYS[3]}.*another track"):
        load(tmp_path)


def test_unknown_and_ambiguous_inputs(load, tmp_path):
    for path in (tmp_path, put(tmp_path / "notes.txt", "hello")):
        with pytest.raises(SartomoError, match=r"not in a format.*Build stack"):
            load(path)
    with pytest.raises(SartomoError, match="does not exist"):
        load(tmp_path / "absent")
    for name in "ab":
        put(tmp_path / f"{name}.dim", "")
    with pytest.raises(SartomoError, match=r"a.dim, b.dim. Choose one"):
        load(tmp_path)


def test_a_terrain_corrected_product(load, shared_data):
    with pytest.raises(SartomoError, match="terrain-corrected"):
        load(shared_data / "headers" / "snap")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<a>" * 100_000, "nested more than 100 deep"),
        ('<!DOCTYPE a [<!ENTITY b "bb">]><a>&b;</a>', "declares entities"),
        ('<?xml version="1.0" encoding="nonsense"?><a/>', "damaged"),
        (f"<a>{'<b/>' * 2000}</a>", "more than 1,000 elements"),
    ],
    ids=["depth", "entities", "encoding", "elements"],
)
def test_xml_limits(text, message, load, monkeypatch, tmp_path):
    monkeypatch.setattr(headers, "MAX_XML_ELEMENTS", 1000)
    with pytest.raises(SartomoError, match=message):
        load(put(tmp_path / "stack.dim", text))


@pytest.mark.parametrize(
    ("name", "limit"), [("stack.dim", headers.MAX_XML_BYTES), ("SLC_tab", headers.MAX_TEXT_BYTES)]
)
def test_size_limits(name, limit, load, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(SartomoError, match="too large for a header"):
        load(tmp_path / name)
    (tmp_path / name).unlink()


def test_an_image_without_its_parameter_file(scene, load, tmp_path):
    write_gamma(tmp_path, scene)
    (tmp_path / PAR).unlink()
    with pytest.raises(SartomoError, match=rf"{DAYS[3]}.rslc.par is missing"):
        load(tmp_path)
