"""Cropping, leaving out dates, polarisation and the overrides."""

import datetime as dt

import numpy as np
import pytest
from processor_layouts import DAYS, write_gamma, write_isce, write_miaplpy, write_snap, write_stamps
from processor_scene import DATES, REFERENCE, WAVELENGTH, Scene, beamform, check_heights

from sartomo.solvers.errors import Cancelled, SartomoError
from sartomo.stack.sources.crop import Extent
from sartomo.stack.storage.grid import Window

WRITERS = [write_snap, write_stamps, write_gamma, write_isce, write_miaplpy]


@pytest.mark.parametrize("write", WRITERS)
def test_crop_and_leave_out_dates(write, scene, load, tmp_path):
    write(tmp_path, scene)
    left_out = {DATES[4], DATES[REFERENCE]}
    stack = load(tmp_path, excluded=left_out, extent=Extent(10, 35, -20, -4))
    assert stack.header.origin["window"] == [4, 10, 16, 25]
    assert stack.grid.centres(0, 0) == (10.5, -4.5)
    assert set(stack.header.acquisitions.dates) == set(DATES) - left_out
    check_heights(stack, scene)
    part = Window(3, 5, 7, 11)
    assert stack.read(part) == pytest.approx(stack.read(stack.grid.window)[(..., *part.slices)])


@pytest.mark.parametrize("extent", [(0, 40, -6, -5), (7, 8, -24, 0), (39, 40, -24, -23)])
def test_one_row_or_column(extent, scene, load, tmp_path):
    check_heights(load(write_gamma(tmp_path, scene), "DEM", extent=Extent(*extent)), scene)


@pytest.mark.parametrize("write", [write_gamma, write_isce])
def test_crop_by_latitude_and_longitude(write, load, tmp_path):
    scene = Scene(spacing=300.0, shape=(6, 120))
    write(tmp_path, scene)
    west, east = scene.longitude[3, [50, 60]] + [-1e-5, 1e-5]
    stack = load(tmp_path, extent=Extent(west, east, 40, 55, "EPSG:4326"))
    cols = np.flatnonzero(((scene.longitude >= west) & (scene.longitude <= east)).any(axis=0))
    assert stack.header.origin["window"] == [0, cols[0], 6, len(cols)]
    with pytest.raises(SartomoError, match="outside the stack, which covers latitudes 47"):
        load(tmp_path, extent=Extent(2, 3, 40, 41, "EPSG:4326"))


def test_a_date_that_is_left_out_may_be_broken(scene, load, tmp_path):
    write_gamma(tmp_path, scene)
    (tmp_path / "rslc" / f"{DAYS[0]}.rslc").write_bytes(b"")
    check_heights(load(tmp_path, excluded={DATES[0]}), scene)


def test_leaving_out_dates_of_interferograms(scene, load, tmp_path):
    write_snap(tmp_path, scene, removed="Ellipsoid")
    stack = load(tmp_path, excluded={DATES[0]})
    assert stack.header.pairs.pairs == ((1, 0), (1, 2), (1, 3), (1, 4), (1, 5))
    check_heights(stack, scene)
    for dates, message in [
        ({DATES[REFERENCE]}, "Each interferogram"),
        ({dt.date(2001, 1, 1)}, "no image of 2001-01-01.*2020-01-03"),
        (DATES[2:], "too few images: 2"),
    ]:
        with pytest.raises(SartomoError, match=message):
            load(tmp_path, excluded=dates)


def test_polarisation(scene, load, tmp_path):
    write_snap(tmp_path, scene)
    for choice, amplitude in (("Auto", 1000), ("VV", 1000), ("VH", 500)):
        stack = load(tmp_path, polarisation=choice)
        assert np.abs(stack.read(stack.grid.window)) == pytest.approx(amplitude, abs=1)
    with pytest.raises(SartomoError, match="no HH images. Choose VV or VH"):
        load(tmp_path, polarisation="HH")


def test_mirror_turns_heights_over(scene, load, tmp_path):
    stack = load(write_isce(tmp_path, scene), "DEM", mirror=True)
    assert beamform(stack, 0, reach=40)[0] == pytest.approx(-scene.above_ground, abs=0.1)


def test_conjugate_comes_before_flattening(scene, load, tmp_path):
    write_snap(tmp_path, scene, slcs=scene.slcs.conj())
    check_heights(load(tmp_path, conjugate=True), scene)


def test_flattened_overrides_the_assumption(scene, load, monitor, tmp_path):
    write_isce(tmp_path / "isce", scene, surface="Ellipsoid")
    check_heights(load(tmp_path / "isce", flattened="Ellipsoid"), scene)
    write_snap(tmp_path / "snap", scene, slcs=scene.flattened("DEM"))
    check_heights(load(tmp_path / "snap", flattened="DEM"), scene)
    assert any("set by FLATTENED" in line for line in monitor.infos)


def _received(scene, transmitters):
    distances = scene.distances(scene.targets)
    return scene.echo * np.exp(-2j * np.pi / WAVELENGTH * (distances + distances[transmitters]))


def test_single_pass(scene, load, tmp_path):
    write_snap(tmp_path, scene, slcs=_received(scene, [REFERENCE] * len(DATES)))
    check_heights(load(tmp_path, path_factor="Single pass"), scene)


def test_bistatic_pairs(scene, load, tmp_path):
    transmitters = [0, 0, 2, 2, 4, 4, 6]
    dates = [DATES[image] for image in transmitters]
    write_snap(tmp_path, scene, slcs=_received(scene, transmitters), dates=dates, bistatic_stack=1)
    stack = load(tmp_path)
    assert stack.header.acquisitions.names[:2] == ("2020-01-03", "2020-01-03_2")
    check_heights(stack, scene)
    assert beamform(load(tmp_path, path_factor="Repeat pass"), scene.dem, 40)[1].mean() < 0.9


def test_dem_voids_become_no_data(scene, load, tmp_path):
    write_gamma(tmp_path, scene)
    heights = scene.dem.astype(">f4")
    heights[:3] = -32768
    heights.tofile(tmp_path / "geo" / "scene.hgt")
    stack = load(tmp_path, "DEM")
    for field in (stack.read, stack.fields["height"], stack.fields["latitude"]):
        assert np.isnan(field(stack.grid.window)[:, :3]).all()
        assert np.isfinite(field(stack.grid.window)[:, 3:]).all()


def test_reading_can_be_cancelled(scene, load, monitor, tmp_path):
    stack = load(write_gamma(tmp_path, scene))
    monitor.is_cancelled = lambda: True
    with pytest.raises(Cancelled):
        stack.read(stack.grid.window)
