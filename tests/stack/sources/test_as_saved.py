"""Stacks as people keep them: copied, cropped, a file a pair, or phases alone."""

import shutil

import h5py
import numpy as np
import pytest
from osgeo import gdal
from processor_layouts import (
    DAYS,
    put,
    write_isce,
    write_licsar,
    write_miaplpy,
    write_mintpy,
    write_snap2stamps,
)
from processor_scene import DATES, REFERENCE, WAVELENGTH, beamform, check_heights

from sartomo.solvers.errors import SartomoError
from sartomo.stack.sources.crop import Extent


def test_a_copied_topsstack_whose_mosaics_lead_nowhere(scene, load, tmp_path):
    for vrt in list(write_isce(tmp_path, scene).glob("merged/**/*.full.vrt")):
        binary = vrt.with_suffix("")
        gdal.Translate(str(tmp_path / "copy.full"), str(vrt), format="ENVI")
        (tmp_path / "copy.full").replace(binary)
        (tmp_path / "copy.hdr").replace(binary.with_suffix(".hdr"))
        put(
            vrt,
            '<VRTDataset rasterXSize="40" rasterYSize="24"><VRTRasterBand band="1"><SimpleSource>'
            '<SourceFilename relativeToVRT="1">../../gone/burst_01.vrt</SourceFilename>'
            "</SimpleSource></VRTRasterBand></VRTDataset>",
        )
    check_heights(load(tmp_path), scene)


@pytest.mark.parametrize("swath", ["_IW2", ""])
def test_snap2stamps(swath, scene, load, monitor, tmp_path):
    write_snap2stamps(tmp_path, scene, swath)
    pair = f"{DAYS[REFERENCE]}_{DAYS[4]}{swath}.dim"
    for path, bands in ((tmp_path, 7), (tmp_path / "ifg", 6), (tmp_path / "coreg" / pair, 7)):
        stack = load(path, "DEM")
        assert (stack.bands, list(stack.header.acquisitions.dates)) == (bands, DATES)
        check_heights(stack, scene)
    assert not monitor.warnings
    file = tmp_path / "ifg" / pair
    whole = file.read_text()
    for old, new, cause in (
        ("640000.0", "640100.0", "other pixels"),
        ('Phase">true', 'Phase">false', "processed like"),
    ):
        put(file, whole.replace(old, new))
        with pytest.raises(SartomoError, match=rf"{pair}.*{cause}.*EXCLUDE={DATES[4]}$"):
            load(tmp_path / "ifg")
    check_heights(load(tmp_path / "ifg", excluded={DATES[4]}), scene)


def test_snap2stamps_with_two_swaths(scene, load, tmp_path):
    for swath in ("_IW1", "_IW2"):
        write_snap2stamps(tmp_path, scene, swath)
    with pytest.raises(SartomoError, match="12 SNAP products.*reference and swath"):
        load(tmp_path)
    assert load(next(tmp_path.glob("ifg/*IW1.dim"))).bands == 6


def _subset(folder, name, prefix, col):
    with h5py.File(folder / name) as whole, h5py.File(folder / (prefix + name), "w") as part:
        for key, values in whole.items():
            part[key] = values[..., 4:20, col : col + 25] if values.ndim > 1 else values[:]
        part.attrs.update({**whole.attrs, "SUBSET_XMIN": str(col), "SUBSET_YMIN": "4"})


def test_miaplpy_subsets(scene, load, tmp_path):
    inputs = write_miaplpy(tmp_path, scene) / "inputs"
    expected = load(tmp_path, extent=Extent(10, 35, -20, -4))
    samples, window = expected.read(expected.grid.window), expected.grid.window
    _subset(inputs, "slcStack.h5", "sub_", 10)
    with pytest.raises(SartomoError, match=r"sub_geometryRadar\.h5.*is missing"):
        load(inputs / "sub_slcStack.h5")
    _subset(inputs, "geometryRadar.h5", "sub_", 11)
    with pytest.raises(SartomoError, match="another size or crop"):
        load(inputs / "sub_slcStack.h5")
    _subset(inputs, "geometryRadar.h5", "sub_", 10)
    assert load(tmp_path).grid.cols == 40
    (inputs / "slcStack.h5").unlink()
    for path in (tmp_path, inputs / "sub_slcStack.h5", inputs / "sub_geometryRadar.h5"):
        stack = load(path)
        assert stack.read(window) == pytest.approx(samples, rel=1e-4)
        assert stack.fields["latitude"](window) == pytest.approx(
            expected.fields["latitude"](window)
        )


@pytest.mark.parametrize("geometry", ["scene", "map_scene"])
def test_mintpy_interferograms(geometry, load, monitor, request, tmp_path):
    scene = request.getfixturevalue(geometry)
    stack = load(write_mintpy(tmp_path, scene))
    assert (stack.bands, stack.header.has_amplitudes, stack.header.surface) == (10, False, "DEM")
    check_heights(stack, scene)
    check_heights(load(tmp_path, "Ellipsoid", excluded={DATES[3]}), scene)
    assert not monitor.warnings


def test_mintpy_with_one_range_for_the_whole_swath(map_scene, load, tmp_path):
    radii = (
        np.linalg.norm(each, axis=-1).mean() for each in (map_scene.sensors(), map_scene.ground)
    )
    write_mintpy(tmp_path, map_scene, HEIGHT=np.subtract(*radii))
    with h5py.File(tmp_path / "inputs" / "geometryGeo.h5", "a") as file:
        file["slantRangeDistance"][:] = 0.85 * map_scene.ranges.mean()
    check_heights(load(tmp_path), map_scene)


def test_mintpy_from_a_processor_of_unknown_sign(scene, load, monitor, tmp_path):
    stack = load(write_mintpy(tmp_path, scene, PROCESSOR="aria"))
    assert beamform(stack, 0, reach=40)[0] == pytest.approx(-scene.above_ground, abs=0.15)
    assert "'aria' is not known" in monitor.warnings[0]


@pytest.mark.parametrize(
    "options", [{}, {"kind": "diff_unfiltered_pha", "vectors": False, "old": True}]
)
def test_licsar(options, map_scene, load, monitor, tmp_path):
    root = write_licsar(tmp_path, map_scene, **options) / "GEOC"
    for path in (tmp_path, root, next(root.glob("*/*.cc.tif"))):
        stack = load(path, wavelength=WAVELENGTH)
        assert (stack.bands, stack.header.has_amplitudes) == (11, False)
        check_heights(stack, map_scene)
    assert not monitor.warnings
    assert load(root).header.acquisitions.wavelength == pytest.approx(0.0554658, rel=1e-5)


def test_licsar_gaps(map_scene, load, monitor, tmp_path):
    root = write_licsar(tmp_path, map_scene) / "GEOC"
    files = sorted(root.glob("*/*.unw.tif"))
    dataset = gdal.Open(str(files[0]), gdal.GA_Update)
    dataset.GetRasterBand(1).WriteArray(np.zeros((1, 1)))
    del dataset
    files[1].unlink()
    stack = load(root)
    assert np.argwhere(stack.read(stack.grid.window) == 0).tolist() == [[0, 0, 0]]
    assert files[1].parent.name in monitor.warnings[0]
    shutil.move(root / "baselines", tmp_path)
    with pytest.raises(SartomoError, match="no file 'baselines'"):
        load(root)
