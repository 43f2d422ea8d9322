import numpy as np
import pytest
from helpers import save_stack
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer

from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.storage.projection import DEGREES, Projection

ROWS, COLS = np.mgrid[:60, :150]
# A turned and mirrored image with long pixels, as Sentinel-1's are.
PLACES = 500_000 + 6e6j + np.exp(0.2j) * (-4.0 * COLS - 14j * ROWS)
BRIGHTNESS = 1 + ROWS + COLS / 3


@pytest.fixture
def stack(tmp_path):
    degrees = Projection("EPSG:32635", DEGREES)(PLACES.real.ravel(), PLACES.imag.ravel())
    degrees = np.reshape(degrees, (2, 1, *ROWS.shape))
    degrees[:, :, 30, 70] = -999
    fields = {
        name: lambda window, values=values: values[(..., *window.slices)]
        for name, values in zip(("longitude", "latitude"), degrees)
    }
    values = BRIGHTNESS * np.linspace(0.5, 1.5, 31)[:, None, None] * 1j
    return save_stack(tmp_path / "stack.tif", values, munich_twin(), fields)


def test_in_the_stacks_own_grid(run, stack, tmp_path):
    path = run("amplitude", STACK=stack, OUTPUT=tmp_path / "a.tif")["OUTPUT"]
    assert gdal.Open(path).ReadAsArray() == pytest.approx(BRIGHTNESS, rel=1e-5)
    assert QgsRasterLayer(path).extent() == QgsRasterLayer(stack).extent()


@pytest.mark.parametrize("crs", ["EPSG:32635", DEGREES])
def test_on_the_map_each_pixel_is_at_its_place(run, stack, tmp_path, crs, monkeypatch):
    monkeypatch.setattr("sartomo.stack.geocoding.map_grid.TILE", 64)
    raster = gdal.Open(run("amplitude", STACK=stack, CRS=crs, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    image, (west, cell, _, north, _, _) = raster.ReadAsArray(), raster.GetGeoTransform()
    rows, cols = np.indices(image.shape).reshape(2, -1) + 0.5
    x, y = Projection(crs, "EPSG:32635")(west + cell * cols, north - cell * rows)
    own = (x + 1j * y - PLACES[0, 0]) / np.exp(0.2j)
    row, col, image = -own.imag / 14, -own.real / 4, image.ravel()
    outside = np.maximum(14 * (abs(row - 29.5) - 29.5), 4 * (abs(col - 74.5) - 74.5))
    assert image[outside < -10] == pytest.approx((1 + row + col / 3)[outside < -10], abs=1.5)
    assert np.isnan(image[outside > 15]).all()
    assert sorted(path.name for path in tmp_path.iterdir() if path.is_dir()) == []


def test_a_stack_without_positions_stays_off_the_map(run, tmp_path):
    bare = save_stack(tmp_path / "bare.tif", np.ones((31, 4, 4), complex), munich_twin())
    with pytest.raises(QgsProcessingException, match="where it lies on Earth"):
        run("amplitude", STACK=bare, CRS=DEGREES, OUTPUT=tmp_path / "a.tif")
