"""From a table of scatterers to their displacements on each date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import DAYS_PER_YEAR, MOTIONS, Axis, Motion
from ...solvers.history.linking import linked
from ...solvers.history.series import Traces, reflectivities, steering_of, trace
from ...solvers.inversion.scatterers import Table
from ..calibration.slow_motion import removed_motion
from ..storage.fields import sample
from ..storage.stack import Stack

# Scatterers times images in a batch, which then stays in the processor's cache.
BATCH = 60_000


class Histories(NamedTuple):
    """A row for each scatterer. Series are (scatterers, dates), in mm toward the sensor.

    They count from the scatterer's first date, and are relative to the reference point.
    """

    dates: list[dt.date]
    # NaN where it is ill-determined, or the scatterer does not exist.
    measured: np.ndarray
    # The fitted motion, laid through the measurements; NaN where the scatterer does not exist.
    model: np.ndarray
    # The noise of `measured`, as a standard deviation.
    stdev: np.ndarray
    # Indices of `dates`.
    first: np.ndarray
    last: np.ndarray
    # Height, motion and error bars from a scatterer's own dates; NaN if it exists on all.
    refitted: Table


def dates_of(stack: Stack) -> list[dt.date]:
    """The dates of a time series. A stack that can have none is refused."""
    images, pairs = stack.header.acquisitions, stack.header.pairs
    if len(set(images.dates)) < 2:
        raise SartomoError(f"{stack.path} has no two dates, so it has no time series.")
    if images.wavelength is None:
        raise SartomoError(
            f"{stack.path} lacks the radar wavelength, which turns phases into millimetres. "
            "Build the stack again with the wavelength."
        )
    if pairs is not None:
        parts = pairs.parts(len(images))
        for apart in pairs.images[parts[pairs.images] != parts[pairs.images[0]]][:1]:
            raise SartomoError(
                f"The interferograms of {stack.path} do not connect its dates: no chain of pairs "
                f"leads from {images.names[pairs.images[0]]} to {images.names[apart]}, so the "
                "motion between them is unknown. Build the stack with more pairs, or from images."
            )
    return sorted(set(images.dates))


def motion_of(columns: Iterable[str], peak_day: float | None = None) -> Motion:
    """The motion model of scatterers that have these columns."""
    terms = set(columns) & {term for each in MOTIONS.values() for term in each}
    fitting = [name for name, each in MOTIONS.items() if terms >= set(each)]
    return Motion(max(fitting, key=lambda name: len(MOTIONS[name])), peak_day=peak_day)


def histories(stack: Stack, table: Table, motion: Motion | None = None) -> Histories:
    """Of scatterers with `row`, `col`, `height` and their motion, and with all of each look's."""
    images, dates = stack.header.acquisitions, dates_of(stack)
    axes = (motion or motion_of(table)).axes(images)
    pixels = table["row"].astype(np.int64) * stack.grid.cols + table["col"].astype(np.int64)
    looks, counts = np.unique(pixels, return_counts=True)
    rows, cols = np.divmod(looks, stack.grid.cols)
    values = sample(stack.read, rows, cols)
    kz = sample(stack.fields["kz"], rows, cols) if "kz" in stack.fields else images.kz[:, None]
    kz = np.broadcast_to(
        np.where(np.isfinite(kz), kz, images.kz[:, None]), (len(images), len(looks))
    )
    slow = removed_motion(stack, rows, cols).T

    parameters = _parameters(table, axes)
    deviations = np.empty(parameters.shape)
    series = np.empty((3, len(pixels), len(dates)), np.float32)
    order, starts = np.lexsort((table["height"], pixels)), np.cumsum(counts) - counts
    in_time = np.argsort(images.days, kind="stable")
    per_mm = 4e-3 * np.pi / (images.wavelength or np.nan)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in np.array_split(alike, -(-len(alike) * count * len(images) // BATCH)):
            members = order[starts[part] + np.arange(count)[:, None]]
            rates = np.array(np.broadcast_arrays(kz[:, part], *(a.rates[:, None] for a in axes)))
            own = parameters[:, members].swapaxes(0, 1)
            found = trace(
                _images(stack, values[:, part], rates, own)[in_time],
                rates[:, in_time],
                own,
                stack.header.has_amplitudes,
            )
            parameters[:, members] = found.parameters.swapaxes(0, 1)
            deviations[:, members] = found.deviations.swapaxes(0, 1)
            model = np.einsum("pnl,kpl->knl", rates[1:, in_time], found.parameters[:, 1:]) / per_mm
            series[:, members] = _millimetres(
                found, model, slow[np.ix_(in_time, part)], per_mm, images.days[in_time]
            ).swapaxes(2, 3)
    exists = np.isfinite(series[1])
    first, last = exists.argmax(axis=1), len(dates) - 1 - exists[:, ::-1].argmax(axis=1)
    refitted = _columns(np.where(np.isnan(deviations), np.nan, parameters), deviations, axes)
    return Histories(dates, series[0], series[1], series[2], first, last, refitted)


def _images(stack: Stack, values: np.ndarray, rates: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The looks as images of about unit amplitude."""
    values = values / np.maximum(np.abs(values).max(axis=0), np.float32(1e-30))
    pairs, days = stack.header.pairs, stack.header.acquisitions.days
    if pairs is None:
        return values
    images = linked(values, pairs, days)
    if len(own) == 1:
        return images
    steering = steering_of(rates, own)
    beat = np.abs((reflectivities(images, steering)[:, None] * steering).sum(axis=0))
    return linked(values, pairs, days, beat)


def _millimetres(
    found: Traces, model: np.ndarray, slow: np.ndarray, per_mm: float, days: np.ndarray
) -> np.ndarray:
    """(3, scatterers, dates, looks): measured, model and noise. A date's images are averaged."""
    moved, is_known = model + slow + found.residual / per_mm, np.isfinite(found.stdev)
    weights = np.where(is_known, (per_mm / np.maximum(found.stdev, 1e-6)) ** 2, 1e-9)
    exists, starts = found.exists, np.unique(days, return_index=True)[1]
    if len(starts) < len(days):
        moved, weights = (np.add.reduceat(x, starts, axis=1) for x in (moved * weights, weights))
        is_known, exists = (np.logical_or.reduceat(x, starts, axis=1) for x in (is_known, exists))
        moved, model = moved / weights, model[:, starts]
    moved -= np.take_along_axis(moved, exists.argmax(axis=1)[:, None], axis=1)
    level = ((moved - model) * is_known).sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
    shown = (moved, is_known), (model + level[:, None], exists), (weights**-0.5, is_known)
    return np.array([np.where(mask, values, np.nan) for values, mask in shown])


def _parameters(table: Table, axes: list[Axis]) -> np.ndarray:
    """(1 + axes, scatterers). Motion that the inversion could not see is 0."""
    columns = dict(table)
    if any(axis.name == "seasonal_cos" for axis in axes):
        wave = table["seasonal"] * np.exp(2j * np.pi * table["peak_day"] / DAYS_PER_YEAR)
        columns.update(seasonal_cos=wave.real, seasonal_sin=wave.imag)
    return np.nan_to_num(np.array([table["height"], *(columns[a.name] for a in axes)], dtype=float))


def _columns(parameters: np.ndarray, deviations: np.ndarray, axes: list[Axis]) -> Table:
    """The reverse, with the error bars."""
    names = ["height", *(axis.name for axis in axes)]
    columns = {**dict(zip(names, parameters)), "h_stdev": deviations[0]}
    if "velocity" in names:
        columns["v_stdev"] = deviations[names.index("velocity")]
    if "seasonal_cos" in names:
        wave = columns.pop("seasonal_cos") + 1j * columns.pop("seasonal_sin")
        columns["seasonal"] = np.abs(wave)
        columns["peak_day"] = np.angle(wave) / (2 * np.pi) % 1 * DAYS_PER_YEAR
    return columns
