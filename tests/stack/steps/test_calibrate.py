import csv
import re
from dataclasses import replace
from functools import lru_cache
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal

from sartomo.benchmarks.calibration_scenes import leak, noise, screens, streets
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.calibration.slow_motion import removed_motion
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps import calibrate as step
from sartomo.stack.steps.open_source import open_source
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack

TWIN, SIZE = munich_twin(), 80
YEARS = (TWIN.days - TWIN.days[0]) / 365.25
PER_MM = 4 * np.pi / 31
CHAIN = Graph(tuple((n, n + 1) for n in range(30)))
ROWS, COLS = np.indices((SIZE, SIZE))
BOWL = np.exp(-((ROWS - 55) ** 2 + (COLS - 55) ** 2) / 20**2)
ODD = int(np.argsort(np.abs(TWIN.kz))[-3])
TOWN, DOWNTOWN = streets(SIZE, 1), streets(SIZE, 1, 0.004, 0.1)


@lru_cache
def haze(rms=1.0, length=50, seed=1):
    return screens(31, SIZE, length, seed, rms)


def hazy(town=TOWN, millimetres=0, **options):
    return town.images * np.exp(1j * (haze(**options) + PER_MM * millimetres))


def in_time(shape, where):
    return np.multiply.outer(shape, where)


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    # The inversion's survey takes most of the time, and has its own tests.
    monkeypatch.setattr(step, "with_survey", lambda stack, _: stack)
    numbers = iter(range(100))

    def calibrate(values, images=TWIN, header=None, fields=None, **options):
        given, monitor = values, Monitor()
        if not isinstance(values, Stack):
            header, grid = Header(images, **(header or {})), Grid(*values.shape[1:])
            given = Stack(header, grid, lambda w: values[(..., *w.slices)], fields or {})
        path = tmp_path / f"{next(numbers)}.tif"
        stack, _, atmosphere = step.calibrate(given, path, monitor, **options)
        return SimpleNamespace(
            stack=stack,
            atmosphere=atmosphere,
            monitor=monitor,
            record=stack.header.calibration,
            values=stack.read(stack.grid.window),
            findings=" ".join(finding.text for finding in monitor.findings),
        )

    return calibrate


def left_over(result, clear, *shapes):
    """The heights (m), sizes of `shapes` and other RMS phase that `clear` has gained, by pixel."""
    phases = np.angle(result.values / clear)
    phases = np.unwrap(np.unwrap(phases, axis=2), axis=1).reshape(len(phases), -1)
    row, col = result.record["row"], result.record["col"]
    phases -= 2 * np.pi * np.round(phases[:, [row * SIZE + col]] / (2 * np.pi))
    design = np.column_stack([result.stack.header.acquisitions.kz, *shapes, np.ones(len(phases))])
    fit = np.linalg.lstsq(design, phases, rcond=None)[0]
    return *fit[:-1].reshape(-1, SIZE, SIZE), (phases - design @ fit).std()


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_sound_still_stack_is_good_and_gets_no_motion(calibrate, seed):
    result = calibrate(hazy(streets(SIZE, seed), seed=seed))
    assert (result.monitor.verdict, result.monitor.warnings) == ("Good", [])
    assert result.record["motion"] == "None"
    assert "slow_motion" not in result.stack.fields
    assert all(date["used"] and date["quality"] > 0.95 for date in result.record["dates"])


@pytest.mark.parametrize("speed", [-8, -150], ids=["gentle", "fast"])
def test_a_bowl_is_kept_as_motion(calibrate, speed):
    result = calibrate(hazy(millimetres=in_time(speed * YEARS, BOWL), rms=0.5))
    assert (result.record["motion"], result.findings) == ("Linear", "")
    assert "steady motion" in result.monitor.infos[0]
    clear = TOWN.images * np.exp(1j * PER_MM * in_time(speed * YEARS, BOWL))
    pixel = result.record["row"], result.record["col"]
    clear *= np.exp(-1j * PER_MM * speed * BOWL[pixel] * YEARS)[:, None, None]
    clear *= np.exp(-1j * TWIN.kz * TOWN.heights[0][pixel])[:, None, None]
    _, lost, rest = left_over(result, clear, PER_MM * YEARS)
    assert lost.std() < 0.7
    assert rest < 0.15
    typical = result.stack.fields["typical"](result.stack.grid.window)[1]
    assert np.corrcoef(typical.ravel(), speed * BOWL.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("kind", ["Seasonal", "Thermal"])
def test_a_swing_is_told_from_the_other_kind(calibrate, kind):
    seasons = np.cos(2 * np.pi * YEARS)
    weather = seasons + np.random.default_rng(0).normal(0, 0.5, 31)
    swing = in_time(weather if kind == "Thermal" else seasons, np.nan_to_num(TOWN.heights[0]) / 15)
    result = calibrate(hazy(millimetres=swing), replace(TWIN, temperatures=10 * weather))
    assert (result.record["motion"], result.findings) == (kind, "")


def test_a_lone_tower_joins_the_network(calibrate):
    tower = 250.0 * ((ROWS < 20) & (COLS < 20))
    result = calibrate(hazy() * np.exp(1j * in_time(TWIN.kz, tower)))
    typical = result.stack.fields["typical"](result.stack.grid.window)[0]
    assert typical[2, 2] - typical[60, 60] == pytest.approx(250, abs=20)
    assert not result.atmosphere.network.part.any()


def test_phases_alone_find_the_stable_points_and_no_noise(calibrate):
    result = calibrate(np.exp(1j * np.angle(hazy())), header={"has_amplitudes": False})
    points = result.atmosphere.network.points
    assert len(points.row) > 200
    assert np.mean(TOWN.counts[points.row, points.col] > 0) > 0.99
    assert (result.record["coherence"] > 0.95, result.findings) == (True, "")


def without_reference(result, town):
    """The town's images, as they are when heights count from the result's reference point."""
    heights = town.heights[:, result.record["row"], result.record["col"]]
    look = town.images[:, result.record["row"], result.record["col"]]
    known = heights[np.isfinite(heights)]
    gamma = np.linalg.lstsq(np.exp(1j * np.outer(TWIN.kz, known)), look, rcond=None)[0]
    stronger = np.abs(gamma).argmax()
    turn = np.exp(-1j * (TWIN.kz * known[stronger] + np.angle(gamma[stronger])))
    return town.images * turn[:, None, None]


def test_doubles_carry_the_screens_downtown(calibrate):
    result = calibrate(hazy(DOWNTOWN, rms=1.5, length=20))
    points = result.atmosphere.network.points
    assert np.mean(points.is_double == (DOWNTOWN.counts[points.row, points.col] == 2)) > 0.98
    gaps = np.diff(DOWNTOWN.heights, axis=0)[0, points.row, points.col]
    assert np.nanmedian(np.abs(np.abs(points.gap) - gaps)) < 0.6
    assert DOWNTOWN.stable[result.record["row"], result.record["col"]]
    heights, rest = left_over(result, without_reference(result, DOWNTOWN))
    assert (rest < 0.2, result.findings) == (True, "")
    assert heights.std() < 0.6 * leak(haze(1.5, 20)).std()


def test_a_stack_that_needs_no_calibration_keeps_its_phases_and_its_hills(calibrate):
    hills = 3 * np.sin(ROWS / 6) * np.cos(COLS / 7)
    town = DOWNTOWN._replace(
        images=DOWNTOWN.images * np.exp(1j * in_time(TWIN.kz, hills)),
        heights=DOWNTOWN.heights + hills,
    )
    result = calibrate(town.images)
    heights, rest = left_over(result, without_reference(result, town))
    assert heights.std() < 0.02
    assert rest < 0.02


@pytest.mark.parametrize("method", step.METHODS)
def test_a_double_as_reference_counts_from_its_stronger_scatterer_alone(calibrate, method):
    images, (row, col) = TOWN.images.copy(), (40, 40)
    images[:, row, col] = 12 * np.exp(1j * TWIN.kz * 15) + 8j
    heights = TOWN.heights.copy()
    heights[:, row, col] = 0, 15
    offsets = np.exp(7j * np.random.default_rng(0).random((31, 1, 1)))
    result = calibrate(images * offsets, method=method, pixel=(row, col))
    shift, rest = left_over(
        result, without_reference(result, TOWN._replace(images=images, heights=heights))
    )
    assert np.abs(shift).max() < 0.3
    assert (rest < 0.03, result.findings) == (True, "")
    assert "m below it" in " ".join(result.monitor.infos)


@pytest.mark.parametrize("pairs", [None, CHAIN], ids=["images", "interferograms"])
@pytest.mark.parametrize("fault", ["misregistered", "would fit", "far outside"])
def test_a_date_that_cannot_be_used_is_named_and_left_out(calibrate, fault, pairs):
    values, kz = hazy(), TWIN.kz.copy()
    if fault == "misregistered":
        values[ODD] = np.roll(values[ODD], (4, 3), (0, 1))
    kz[ODD] *= {"would fit": -1, "far outside": 12}.get(fault, 1)
    header = {"pairs": pairs, "origin": {"baselines": (1000 * kz).tolist()}}
    fields = {"kz": NodeField(np.zeros(1), np.zeros(1), kz[:, None, None])}
    values = pairs.interferograms(values) if pairs else values
    result = calibrate(values, replace(TWIN, kz=kz), header, fields)
    (finding,) = result.monitor.findings
    assert (fault in finding.text, finding.verdict) == (True, "Doubtful")
    assert re.findall(r"\d{4}-\d\d-\d\d", finding.text) == [TWIN.names[ODD]]
    assert result.record["findings"] == [list(finding)]
    assert [date["used"] for date in result.record["dates"]] == [n != ODD for n in range(31)]
    kept = np.delete(kz, ODD)
    assert result.stack.header.acquisitions.kz == pytest.approx(kept)
    assert result.stack.fields["kz"](result.stack.grid.window)[:, 0, 0] == pytest.approx(kept)
    assert result.record["coherence"] > 0.97
    if fault == "would fit":
        fitting = float(re.search(r"but (\S+) m would", finding.text)[1])
        assert fitting == pytest.approx(1000 * TWIN.kz[ODD], rel=0.03)


@pytest.mark.parametrize("pairs", [None, CHAIN], ids=["images", "interferograms"])
@pytest.mark.parametrize("kz", [np.roll(TWIN.kz, 1), TWIN.kz[::-1]], ids=["a row off", "reversed"])
def test_baselines_of_other_dates_are_noticed_and_no_date_is_blamed(calibrate, kz, pairs):
    values = pairs.interferograms(hazy()) if pairs else hazy()
    result = calibrate(values, replace(TWIN, kz=kz), {"pairs": pairs})
    assert "the row of its own date" in result.findings
    assert (result.record["left_out"], "would fit" in result.findings) == ([], False)


def test_neither_layover_everywhere_nor_a_sliver_of_data_makes_a_date_bad(calibrate):
    heights = np.random.default_rng(0).uniform(-30, 30, (32, 32))
    beat = 1 + np.exp(1j * (15 * TWIN.kz[:, None, None] + heights))
    assert not calibrate(np.exp(1j * in_time(TWIN.kz, heights)) * beat).record["left_out"]
    values = hazy()
    values[3, :, 2:] = 0
    assert not calibrate(values).record["left_out"]


def test_dates_are_equalised_for_their_gain_and_not_for_their_clutter(calibrate):
    factors = np.random.default_rng(0).uniform(1, 2, (31, 1, 1))
    clutter = 2 * (factors - 1) * noise(TOWN.images.shape, np.random.default_rng(1))
    for values in (TOWN.images * factors, TOWN.images + clutter * (TOWN.counts == 0)):
        levels = np.abs(calibrate(values, equalise=None).values[:, TOWN.stable]).mean(axis=1)
        assert levels.std() < 0.02 * levels.mean()


def test_a_mirror_is_named_and_not_flipped(calibrate):
    result = calibrate(hazy(), replace(TWIN, kz=-TWIN.kz))
    assert ("mirror" in result.findings, result.monitor.verdict) == (True, "Unusable")
    assert result.stack.header.acquisitions.kz == pytest.approx(-TWIN.kz)


@pytest.mark.parametrize("method", step.METHODS)
def test_the_look_suggested_for_a_bad_reference_is_proven_by_its_phases(calibrate, method):
    values = hazy()
    values[:, 30:50, 30:50] = 9 * np.exp(7j * np.random.default_rng(0).random((31, 20, 20)))
    findings = calibrate(values, method=method, pixel=(40, 40)).findings
    pixel = tuple(map(int, re.findall(r"row (\d+), column (\d+)", findings)[1]))
    assert TOWN.stable[pixel]
    assert 9 <= np.abs(np.subtract(pixel, 39.5)).max() < 20


def test_a_poor_geometry_is_given_in_metres(calibrate):
    few = TWIN.subset(range(8))
    findings = calibrate(hazy()[:8], replace(few, kz=few.kz / 20)).findings
    assert "only 8 images and short baselines" in findings
    assert f"some {2 * np.pi * 20 / np.ptp(few.kz):.0f} m apart" in findings


@pytest.mark.parametrize("motion", ["Auto", "None"])
@pytest.mark.parametrize("event", ["step", "speeding up"])
def test_motion_beyond_the_model_is_kept_with_the_stack(calibrate, event, motion):
    shape, where = (-5.0 * (np.arange(31) >= 13), (ROWS > 45) & (COLS > 45))
    if event != "step":
        shape, where = -6 * YEARS**2, BOWL
    pixel = tuple(np.argwhere(TOWN.stable & (TOWN.heights[0] < 1))[0])
    values = hazy(millimetres=in_time(shape, where), rms=0.4)
    first = calibrate(values, motion=motion, pixel=pixel)
    assert first.findings == ""
    for result in (first, calibrate(first.stack, motion=motion, pixel=pixel)):
        height = leak(haze(0.4))[58, 58] - leak(haze(0.4))[pixel] - TOWN.heights[0][pixel]
        seen = result.values[:, 58, 58] / TOWN.images[:, 58, 58] * np.exp(-1j * TWIN.kz * height)
        series = np.unwrap(np.angle(seen)) / PER_MM
        series += removed_motion(result.stack, np.array([58]), np.array([58]))[0]
        assert np.std(series - shape * where[58, 58]) < 0.75


def test_the_smooth_error_is_as_large_as_the_false_heights(calibrate):
    error, false = calibrate(hazy(length=20)).record["smooth_error"], leak(haze(length=20))
    for lag in (8, 30):
        seen = np.r_[
            (false[lag:] - false[:-lag]).ravel(), (false[:, lag:] - false[:, :-lag]).ravel()
        ]
        stated = np.interp(lag, error["distance"], error["stdev"])
        assert stated == pytest.approx(np.sqrt(np.mean(seen**2)), rel=0.35)


def test_houston_is_good_but_not_with_a_shifted_table_or_image(calibrate, shared_data):
    with (shared_data / "houston" / "dates.csv").open() as file:
        dates = [np.datetime64(row["date"]).item() for row in csv.DictReader(file)]
    rng = np.random.default_rng(0)
    images = Acquisitions(rng.normal(0, 0.023, len(dates)), dates, 0.05546576)
    values = gdal.Open(str(shared_data / "houston" / "slc.tif")).ReadAsArray()
    heights = rng.uniform(-30, 30, values.shape[1:]).clip(0)
    values = (values * np.exp(1j * in_time(images.kz, heights))).astype(np.complex64)
    result = calibrate(values, images)
    assert (result.findings, result.record["coherence"] > 0.85) == ("", True)
    assert result.record["points"] > 600
    slipped = replace(images, kz=np.roll(images.kz, 1))
    assert "the row of its own date" in calibrate(values, slipped).findings
    values[50] = np.roll(values[50], (4, 3), (0, 1))
    assert calibrate(values, images).record["left_out"] == [dates[50].isoformat()]


def test_mexico_city_keeps_the_velocities_of_its_unwrapped_phases(calibrate, shared_data):
    with (shared_data / "mexico" / "pairs.csv").open() as file:
        rows = list(csv.DictReader(file))
    phases = np.array(
        [gdal.Open(str(shared_data / "mexico" / r["file"])).ReadAsArray() for r in rows]
    )
    days = [np.datetime64(row["secondary"]) - np.datetime64(row["reference"]) for row in rows]
    years = np.array(days).astype(float) / 365.25
    plain = -np.tensordot(years, phases, 1) / (years @ years) * 55.5 / (4 * np.pi)
    atmosphere = calibrate(open_source(str(shared_data / "mexico"), Monitor()).stack).atmosphere
    points = atmosphere.network.points
    whole = phases.all(axis=0)[points.row, points.col]
    found = atmosphere.screens.parameters[whole, 1]
    assert (atmosphere.motion, whole.sum() > 300) == ("Linear", True)
    assert np.polyfit(plain[points.row, points.col][whole], found, 1)[0] == pytest.approx(
        1, abs=0.1
    )
