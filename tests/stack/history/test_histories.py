import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from scipy.ndimage import uniform_filter

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.graph import Graph
from sartomo.stack.history.histories import histories
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps.open_source import open_source
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack

DATES = [dt.date(2021, 1, 9) + dt.timedelta(22 * n) for n in range(36)]
YEARS = 22 * np.arange(36) / 365.25
KZ = np.random.default_rng(0).normal(0, 0.11, 36)
LOOKS, IN_TIME = 200, slice(None)
STAR = Graph(tuple((0, n) for n in range(1, 36)))
NETWORK = Graph(tuple((a, b) for a in range(36) for b in range(a + 1, min(a + 4, 36))))


def echo(height, millimetres=0.0, amplitude=5.0):
    """(dates, looks). A range that shrinks by half of 31 mm turns the phase once, forward."""
    start = np.random.default_rng(int(height)).uniform(0, 2 * np.pi, LOOKS)
    phase = KZ * height + 2 * np.pi * millimetres / 15.5
    return np.outer(amplitude * np.exp(1j * phase), np.exp(1j * start))


def follow(images, pairs=None, order=IN_TIME, dates=DATES, **columns):
    """Each column has a value for each scatterer of a look."""
    noise = np.random.default_rng(1).normal(0, 0.5**0.5, (36, 2 * LOOKS)).view(complex)
    images = (images + noise * (images != 0).any(axis=1, keepdims=True))[order]
    values = (images if pairs is None else pairs.interferograms(images)).astype("c8")[:, None]
    header = Header(Acquisitions(KZ[order], np.array(dates)[order], 0.031), pairs)
    stack = Stack(header, Grid(1, LOOKS), lambda window: values[(..., *window.slices)])
    table = {name: np.repeat(np.array(own, float), LOOKS) for name, own in columns.items()}
    cols = np.arange(len(table["height"])) % LOOKS
    return histories(stack, {**table, "row": 0 * cols, "col": cols})


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("order", [IN_TIME, np.random.default_rng(2).permutation(36)])
def test_a_series_shows_what_the_model_lacks(order):
    moved = -30 * YEARS - 5 * (YEARS > 1)
    found = follow(echo(12, moved), order=order, height=[12], velocity=[-33])
    assert found.dates == DATES
    assert not found.measured[:, 0].any()
    assert np.mean(found.measured, axis=0) == pytest.approx(moved, abs=0.15)
    assert np.diff(found.model) == pytest.approx(-33 * YEARS[1], abs=1e-3)
    assert not np.isfinite(found.refitted["height"]).any()


def test_the_noise_is_that_of_the_series():
    found = follow(echo(12), height=[12])
    assert rms(found.stdev) == pytest.approx(rms(found.measured.std(axis=1, ddof=1)), rel=0.15)


def test_a_residual_is_followed_past_half_a_cycle():
    moved = -9 * (YEARS - 1) ** 2 + 9
    found = follow(echo(3, moved), height=[3])
    assert rms(found.measured - moved) < 0.6


# A star does not hold the amplitude of its shared date, from which these series count.
@pytest.mark.parametrize(("pairs", "limit"), [(None, 0.9), (NETWORK, 0.9), (STAR, 1.4)])
def test_a_facades_swing_parts_from_the_sinking_street(pairs, limit):
    street, facade = -8 * YEARS - 1.5 * YEARS**2, 2 * np.sin(2 * np.pi * YEARS)
    found = follow(echo(0, street) + echo(17, facade), pairs, height=[0, 17], velocity=[-11, 0])
    assert rms(found.measured - np.repeat([street, facade], LOOKS, axis=0)) < limit
    assert np.isnan(found.measured).mean() < 0.02
    assert np.mean((found.first > 0) | (found.last < 35)) < 0.01


def test_ill_determined_dates_are_null():
    images = echo(5)
    images[9] = 0
    images[20] *= 1e-3
    found = follow(images, height=[5])
    empty = np.isnan(found.measured).mean(axis=0)
    assert (empty[9], np.delete(empty, [9, 20]).max()) == (1, 0)
    assert not found.first.any()
    assert np.isnan(follow(echo(5), height=[30]).measured).mean() > 0.7


@pytest.mark.parametrize(("first", "last"), [(12, 35), (0, 20), (8, 27)])
@pytest.mark.parametrize(("pairs", "street"), [(None, 0), (NETWORK, 0), (None, 4)])
def test_a_scatterer_that_comes_or_goes_is_fitted_on_its_own_dates(first, last, pairs, street):
    exists = (np.arange(36) >= first) & (np.arange(36) <= last)
    images = echo(20, 6 * YEARS, 1e-9 + 5.0 * exists) + echo(0, amplitude=street)
    count = 1 + bool(street)
    found = follow(images, pairs, height=[21, 0][:count], velocity=[5, 0][:count])
    is_dated = (abs(found.first - first) <= 1) & (abs(found.last - last) <= 1)
    assert is_dated[:LOOKS].mean() > 0.95
    assert np.count_nonzero(found.first[LOOKS:]) < 0.02 * LOOKS
    assert np.isnan(found.measured[:LOOKS, ~exists]).mean() > 0.98
    assert np.nanmedian(found.measured[:LOOKS, last]) == pytest.approx(
        6 * (YEARS[last] - YEARS[first]), abs=0.4
    )
    # So few dates cannot rule drift out, which would bend the velocity but not the height.
    for name, bar, true, margin in (("height", "h_stdev", 20, 1.3), ("velocity", "v_stdev", 6, 3)):
        errors = found.refitted[name][:LOOKS] - true
        assert abs(np.nanmean(errors)) < 0.2
        assert np.mean(abs(errors) < 1.96 * found.refitted[bar][:LOOKS]) > 0.85
        assert np.nanmedian(found.refitted[bar][:LOOKS]) < margin * np.nanstd(errors)


def test_the_error_bars_of_a_new_scatterer_allow_for_drift():
    walk = np.cumsum(np.random.default_rng(3).normal(0, 0.1, (36, LOOKS)), axis=0)
    images = echo(20, amplitude=1e-9 + 8.0 * (YEARS > 0.7)) * np.exp(1j * walk)
    own = follow(images, height=[20], velocity=[0]).refitted
    assert 0.85 < np.mean(abs(own["velocity"]) < 1.96 * own["v_stdev"]) < 0.99


def test_a_scatterer_that_only_dims_goes_on_existing():
    found = follow(echo(8, amplitude=np.where(YEARS < 1, 20.0, 10.0)), height=[8])
    assert (found.last == 35).all()


def test_two_images_of_a_date_give_one_value():
    moved = np.repeat(YEARS[::2], 2)
    found = follow(echo(4, moved), dates=np.repeat(DATES[::2], 2), height=[4])
    assert found.dates == DATES[::2]
    assert rms(found.measured - moved[::2]) < 0.4


def test_pairs_that_leave_a_gap_are_refused():
    chain = Graph(tuple((n, n + 1) for n in range(35) if n != 4))
    with pytest.raises(SartomoError, match="no chain of pairs leads from 2021-01-09 to 2021-04-29"):
        follow(echo(0), chain, height=[0])


def test_few_of_houstons_steady_pixels_are_called_new(shared_data):
    values = gdal.Open(str(shared_data / "houston" / "slc.tif")).ReadAsArray(50, 70, 100, 60)
    values = values * np.exp(-1j * np.angle(uniform_filter(values, (1, 15, 15))))
    rows, cols = np.nonzero(abs(np.exp(1j * np.angle(values)).mean(axis=0)) > 0.7)
    dates = [DATES[0] + dt.timedelta(12 * n) for n in range(len(values))]
    header = Header(Acquisitions(np.resize(KZ, len(dates)), dates, 0.0555))
    stack = Stack(header, Grid(60, 100), lambda window: values[(..., *window.slices)].astype("c8"))
    found = histories(stack, {"row": rows, "col": cols, "height": 0.0 * rows})
    assert len(rows) > 300
    assert np.mean((found.first > 0) | (found.last < len(dates) - 1)) < 0.02


def test_mexicos_wrapped_pairs_give_the_inversion_of_the_unwrapped(shared_data):
    folder = shared_data / "mexico"
    stack = open_source(str(folder / "pairs.csv"), Monitor()).stack
    images, pairs = stack.header.acquisitions, stack.header.pairs
    phases = np.array([gdal.Open(str(f)).ReadAsArray() for f in sorted(folder.glob("*_unw.tif"))])
    rows, cols = np.nonzero(phases[:, 1:].all(axis=0) & phases[:, :-1].all(axis=0))
    # Against the next row, the atmosphere is gone. GAMMA's positive phase is away from the sensor.
    local = (phases[:, :-1] - phases[:, 1:])[:, rows, cols]
    solved = np.linalg.lstsq(pairs.differences(np.eye(13))[:, 1:], local, rcond=None)[0]
    expected = np.insert(solved, 0, 0, axis=0).T * -55.504 / (4 * np.pi)
    values = stack.read(stack.grid.window)
    values[:, :-1] *= values[:, 1:].conj()
    stack = replace(stack, read=lambda window: values[(..., *window.slices)])
    velocity = np.polyfit(images.days / 365.25, expected.T, 1)[0].round(-1)
    found = histories(stack, {"row": rows, "col": cols, "height": 0.0 * rows, "velocity": velocity})
    assert np.ptp(expected) > 40
    assert np.mean(abs(found.measured - expected) < 0.01) > 0.99


def test_a_facade_and_its_roof_are_built_together():
    exists = 1e-9 + 6.0 * (np.arange(36) >= 12)
    images = echo(9, amplitude=exists) + echo(24, amplitude=0.7 * exists)
    found = follow(images, height=[9, 24], velocity=[2, -2])
    assert np.mean(abs(found.first - 12) <= 1) > 0.85
