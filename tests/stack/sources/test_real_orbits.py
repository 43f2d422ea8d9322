"""Orbit geometry against what SNAP and GAMMA computed for real images."""

import numpy as np
import pytest

from sartomo.stack.sources.processors import gamma, parfile
from sartomo.stack.sources.processors.snap_metadata import Metadata
from sartomo.stack.sources.reading.files import Files
from sartomo.stack.sources.reading.headers import Entries
from sartomo.stack.sources.viewing.orbits import Formation, Sight, to_points
from sartomo.stack.sources.viewing.polynomials import Interpolant
from sartomo.stack.storage.grid import Window


def test_flattening_raw_slcs_matches_snaps_interferograms(shared_data, load, tmp_path):
    """Products of the export's raw SLCs take the place of the interferograms in SNAP's .dim."""
    tartu = shared_data / "tartu"
    (dim,) = (tartu / "snap").glob("*.dim")
    data = tmp_path / "raw.data"
    data.mkdir()
    (tmp_path / "raw.dim").write_bytes(dim.read_bytes())
    expected = load(dim)
    slcs = [np.fromfile(file, ">c8") for file in sorted(tartu.glob("stamps_export/rslc/*.rslc"))]
    for file in dim.with_suffix(".data").glob("*.*"):
        (data / file.name).write_bytes(file.read_bytes())
    images = expected.header.acquisitions
    for first, second in expected.header.pairs.pairs:
        date = images.dates[second]
        month = {5: "May", 6: "Jun", 7: "Jul", 8: "Aug"}[date.month]
        raw = slcs[first] * slcs[second].conj()
        for part, values in (("i", raw.real), ("q", raw.imag)):
            (file,) = data.glob(f"{part}_*_{date.day:02}{month}2016.img")
            values.astype(">f4").tofile(file)
    window = expected.grid.window
    found = load(tmp_path, flattened="None").read(window)
    for difference in found * expected.read(window).conj():
        phasors = difference[difference != 0] / np.abs(difference[difference != 0])
        assert len(phasors) > 0.99 * window.size
        rms = np.sqrt(np.mean(np.angle(phasors * phasors.mean().conj()) ** 2))
        assert rms < 0.1


def test_baseline_matches_snaps(shared_data, monitor):
    (path,) = (shared_data / "headers" / "snap").glob("*.dim")
    document = Files(monitor).xml(path)
    metadata = Metadata(path, document)
    block = document.find(".//MDElem[@name='Master: 02Sep2019']/MDElem[@name='Slave: 14Sep2019']")
    expected = float(block.findtext("MDATTR[@name='Perp Baseline']"))
    # SNAP took the centre of the swath's bursts, which the terrain-corrected product still spans.
    corners = [
        (
            metadata.entries.number(f"first_near_{axis}")
            + metadata.entries.number(f"last_far_{axis}")
        )
        / 2
        for axis in ("lat", "long")
    ]
    point = to_points(*np.array([*corners, 0.0])[:, None])
    first, second = (image.state_vectors().passing(point) for image in metadata.images[:2])
    assert Sight(first, point).baselines([second])[0, 0] == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("day", ["20180130", "20180319"])
def test_baselines_match_gammas(day, shared_data, monitor):
    folder = shared_data / "headers" / "gamma"
    first, second = (Entries.read(folder / f"r{d}_VV_slc.par") for d in ("20180106", day))
    lines = (folder / f"20180106-{day}_VV_8rlks_bperp.par").read_text().splitlines()
    table = np.array(
        [
            line.split()
            for line in lines
            if len(line.split()) == 9 and "." in line and line.split()[0].isdigit()
        ],
        float,
    )
    track = gamma.track_of(first, Files(monitor))
    formation = Formation(track, [parfile.state_vectors(second)], parfile.grid_of(first).rows)
    # GAMMA's table counts looks of 2 rows by 8 columns.
    pixels = 2 * table[:, 0] + 0.5, 8 * table[:, 1] + 3.5, np.zeros(len(table))
    assert len(table) > 400
    assert formation.view(*pixels).baselines[0] == pytest.approx(table[:, 7], abs=1.5)


@pytest.mark.parametrize(
    "name", ["r20180106_VV_slc.par", "output_20170411.slc.par", "test_alos.slc.par"]
)
def test_incidence_matches_gammas(name, shared_data, monitor):
    """Sentinel-1, TanDEM-X and ALOS, whose state vectors are a minute apart."""
    par = Entries.read(shared_data / "headers" / "gamma" / name)
    track, grid = gamma.track_of(par, Files(monitor)), parfile.grid_of(par)
    centre = np.array([[(grid.rows - 1) / 2], [(grid.cols - 1) / 2], [0]])
    assert track.sight(*centre).view(None).incidence[0] == pytest.approx(
        par.number("incidence_angle"), abs=0.1
    )


def test_interpolated_ranges_hold_over_a_whole_frame(shared_data, monitor):
    folder = shared_data / "headers" / "gamma"
    first, second = (Entries.read(folder / f"r{d}_VV_slc.par") for d in ("20180106", "20180130"))
    grid = parfile.grid_of(first)
    formation = Formation(
        gamma.track_of(first, Files(monitor)), [parfile.state_vectors(second)], grid.rows
    )
    ranges = Interpolant(formation.range_differences, grid.window, 0, 5000)
    pixels = np.random.default_rng(3).integers(0, (grid.rows, grid.cols, 5000), (50, 3))
    found = [ranges.layer(0, Window(row, col, 1, 1), height)[0, 0] for row, col, height in pixels]
    assert found == pytest.approx(formation.range_differences(*pixels.T)[0], abs=1e-5)
