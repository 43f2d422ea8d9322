"""What tests of several modules share."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


def save_stack(path, values, acquisitions, fields=None, grid=None, **header):
    """Write (bands, rows, cols) as a stack, and return its path as text."""
    from sartomo.stack.monitor import Monitor
    from sartomo.stack.storage.grid import Grid
    from sartomo.stack.storage.header import Header
    from sartomo.stack.storage.stack import Stack
    from sartomo.stack.storage.writer import write_stack

    stack = Stack(
        Header(acquisitions, **header),
        grid or Grid(*values.shape[1:]),
        lambda window: values[(..., *window.slices)],
        fields or {},
    )
    return write_stack(stack, path, Monitor()).path


def open_layer(source):
    from qgis.core import QgsVectorLayer

    layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source))
    assert layer.isValid(), source
    return layer


def read_columns(source):
    """A layer's fields as arrays, with `x`, `y` and `z` for points."""
    layer = open_layer(source)
    features = list(layer.getFeatures())
    columns = {name: np.array([f[name] for f in features]) for name in layer.fields().names()}
    if layer.isSpatial():
        points = [feature.geometry().vertexAt(0) for feature in features]
        columns.update({axis: np.array([getattr(p, axis)() for p in points]) for axis in "xyz"})
    return columns


def qgis_program():
    """The qgis_process of the QGIS under test, and a PATH on which it finds its own Python."""
    program = Path(shutil.which("qgis_process"))
    # Debian 12's launcher is broken.
    found = shutil.which(f"{program}.bin") or str(program)
    return found, f"{program.parent}{os.pathsep}{os.environ['PATH']}"


def qgis_process(name, check=True, **parameters):
    """Run an algorithm in the real qgis_process. Its output is in `stdout`."""
    command = ["bash", ROOT / "scripts" / "qgis_process.sh", "run", f"sartomo:{name}", "--"]
    command += [f"{key}={value}" for key, value in parameters.items()]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert not check or done.returncode == 0, done.stdout
    return done


def stable_pixels(tartu):
    """Where the Tartu stack is bright and steady."""
    from osgeo import gdal

    files = sorted((tartu / "flat").glob("2016*.tif"))
    amplitude = np.abs([gdal.Open(str(file)).ReadAsArray() for file in files])
    amplitude /= amplitude.mean(axis=(1, 2), keepdims=True)
    mean = amplitude.mean(axis=0)
    return (mean > 2) & (amplitude.std(axis=0, ddof=1) < 0.2 * mean)


def srtm_slope(tartu, rows, cols, heights, stable_only=True):
    """The slope of local height differences on SRTM's, and the number of points behind it."""
    from osgeo import gdal
    from scipy.spatial import cKDTree

    rows, cols = rows.astype(int), cols.astype(int)
    if stable_only:
        keep = stable_pixels(tartu)[rows, cols]
        rows, cols, heights = rows[keep], cols[keep], heights[keep]
    srtm = gdal.Open(str(tartu / "flat" / "srtm.tif")).ReadAsArray().astype(float)[rows, cols]
    tree = cKDTree(np.column_stack([14.0 * rows, 3.8 * cols]))
    first, second = tree.query_pairs(400, output_type="ndarray").T
    expected, found = srtm[first] - srtm[second], heights[first] - heights[second]
    return expected @ found / (expected @ expected), len(rows)


def save_raster(path, values, kind=None, transform=None, epsg=None, no_data=None, driver="GTiff"):
    """Write (rows, cols) or (bands, rows, cols) with plain GDAL, and return the path as text."""
    from osgeo import gdal, gdal_array

    values = np.array(values, ndmin=3)
    kind = kind or gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
    dataset = gdal.GetDriverByName(driver).Create(str(path), *values.shape[::-1], kind)
    if transform:
        dataset.SetGeoTransform(transform)
    if epsg:
        dataset.SetProjection(f"EPSG:{epsg}")
    for number, plane in enumerate(values, 1):
        if no_data is not None:
            dataset.GetRasterBand(number).SetNoDataValue(no_data)
        dataset.GetRasterBand(number).WriteArray(plane)
    return str(path)
