"""From a description to a stack that `write_stack` can stream to disk."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import Graph
from ...solvers.geometry.lengths import metres
from ...solvers.geometry.resolution import rayleigh
from ..monitor import Monitor
from ..storage.fields import Field, cropped
from ..storage.grid import Window
from ..storage.header import Header
from ..storage.stack import Stack
from .choices import AUTO, REPEAT_PASS, SINGLE_PASS, Choices
from .crop import crop
from .description import DEM, ELLIPSOID, NONE, UNKNOWN, Description, Flattening, Viewing
from .viewing.area import Area, Correction

PLAUSIBLE_RESOLUTION = (0.2, 3000.0)  # m
# A crop of up to this many samples is read in one go, since files may be compressed in long strips.
SMALL_CROP = 10_000_000


def assemble(source: Description, choices: Choices, monitor: Monitor) -> Stack:
    """The chosen part of a source, in our conventions. The log says what was found and assumed."""
    area = Area(source, source.grid.window, choices)
    if choices.extent:
        window = crop(choices.extent, source.grid, area.positions, monitor)
        area = Area(source, window, choices)
    flattening = source.flattening
    if choices.flattened != AUTO:
        flattening = Flattening(choices.flattened, "set by FLATTENED")
    surface = _surface(source, flattening.surface) if choices.flatten == AUTO else choices.flatten
    viewing, baselines = area.viewing()
    correction = area.correction(flattening.surface, surface, viewing)
    images, pairs = _acquisitions(source, viewing.kz, monitor)
    location = area.location(surface, monitor)
    is_conjugated = choices.conjugate != source.is_conjugated
    origin = {
        "format": source.format,
        "path": str(source.path),
        "window": list(area.window),
        "polarisation": source.polarisation,
        "slant_range": viewing.slant_range,
        "baselines": None if baselines is None else baselines.tolist(),
        "baseline_source": source.baseline_source,
        "flattened": flattening.surface,
        "conjugated": is_conjugated,
        "mirrored": choices.mirror,
        "path_factor": _path_factor(source, choices, images),
        **source.origin,
    }
    has_datum = source.dem or not (area.dem or surface == DEM)
    header = Header(
        images,
        pairs,
        source.own_kz,
        surface,
        source.vertical_datum if has_datum else UNKNOWN,
        origin=origin,
        has_amplitudes=source.has_amplitudes,
    )
    _report_images(source, header, area, viewing.fields, monitor)
    _report_assumptions(source, header, flattening, monitor)
    read = _reader(source, area.window, pairs, correction, is_conjugated != bool(pairs))
    return Stack(header, source.grid.part(area.window), read, {**viewing.fields, **location})


def _surface(source: Description, flattened: str) -> str:
    """What heights count from by default: the ellipsoid for images in radar geometry."""
    is_finished = isinstance(source.view, Viewing) or source.grid.has_crs
    if is_finished or not source.has_amplitudes or (flattened == DEM and not source.dem):
        return ELLIPSOID if flattened == NONE else flattened
    return ELLIPSOID


def _acquisitions(
    source: Description, kz: np.ndarray, monitor: Monitor
) -> tuple[Acquisitions, Graph | None]:
    try:
        images = Acquisitions(
            kz, source.dates, source.wavelength, source.temperatures, source.names
        )
        pairs = Graph.of(source.pairs, images.names) if source.pairs else None
    except SartomoError as error:
        raise SartomoError(f"{source.path}: {error}") from None
    if pairs and np.abs(pairs.differences(kz)).max() < 1e-9:
        raise SartomoError(f"{source.path}: all baselines are equal within pairs. Check them.")
    # An antenna array close to its target resolves far less than a metre.
    finest = PLAUSIBLE_RESOLUTION[0] if images.has_dates else 0
    if not finest < rayleigh(kz) < PLAUSIBLE_RESOLUTION[1]:
        monitor.warn(
            f"A height resolution of {metres(rayleigh(kz))} is implausible. Check that baselines "
            "and slant range are in metres, and kz in rad/m."
        )
    if max(source.dates) > dt.date.today():
        monitor.warn(f"The date {max(source.dates)} is in the future. Check the dates.")
    return images, pairs


def _reader(
    source: Description,
    area: Window,
    pairs: Graph | None,
    correction: Correction | None,
    conjugate: bool,
) -> Field:
    samples = cropped(source.read, area)
    if area != source.grid.window and area.size * len(pairs or source.dates) <= SMALL_CROP:
        whole = lru_cache(1)(partial(source.read, area))
        samples = lambda window: whole()[(..., *window.slices)].copy()  # noqa: E731

    def read(window: Window) -> np.ndarray:
        # Samples may be NaN or infinite; the writer turns these into no-data.
        with np.errstate(all="ignore"):
            values = samples(window)
            if conjugate:
                np.conjugate(values, out=values)
            if correction:
                phasors = np.stack([_phasor(phase) for phase in correction(window)])
                values *= pairs.interferograms(phasors) if pairs else phasors
        return values

    return read


def _phasor(phase: np.ndarray) -> np.ndarray:
    # Once the whole turns are gone, single precision is enough, and much faster.
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    phasor = np.empty(phase.shape, np.complex64)
    phasor.real, phasor.imag = np.cos(angle), np.sin(angle)
    return phasor


def _path_factor(source: Description, choices: Choices, images: Acquisitions) -> str:
    if choices.path_factor == SINGLE_PASS:
        return "2π (one antenna transmits for all images)"
    if isinstance(source.view, Viewing):
        return f"as in {source.baseline_source}"
    if choices.path_factor == REPEAT_PASS or not source.transmitters:
        return "4π (repeat pass)"
    receivers = ", ".join(images.names[image] for image in source.transmitters)
    return f"4π, and 2π within bistatic pairs, whose receivers are taken to be {receivers}"


def _report_images(
    source: Description, header: Header, area: Area, fields: Mapping[str, Field], monitor: Monitor
) -> None:
    images, origin, (row, col, rows, cols) = header.acquisitions, header.origin, area.window
    paired = f"{len(header.pairs)} interferograms of " if header.pairs else ""
    span = f"from {images.dates[0]} to {images.dates[-1]}" if images.has_dates else "without dates"
    part = f" from row {row}, column {col}" if area.window != source.grid.window else ""
    monitor.info(f"{source.format}: {source.path}")
    monitor.info(f"{paired}{len(images)} images {span}, {rows} rows × {cols} columns{part}.")
    if origin["baselines"]:
        listed = zip(images.names, origin["baselines"])
        monitor.info(
            f"Wavelength {source.wavelength:.6g} m; at the centre, slant range "
            f"{origin['slant_range']:,.0f} m and incidence "
            f"{area.centre(fields['incidence'])[0]:.2f}°. "
            f"Perpendicular baselines, from {source.baseline_source}: "
            f"{', '.join(f'{name} {round(length, 1) + 0:.1f} m' for name, length in listed)}."
        )
        if len(set(images.dates)) < len(images) and not source.transmitters:
            monitor.warn(
                "Some images share a date, and the files do not mark them as bistatic. If one "
                "antenna transmitted for two images, use Build stack with its 'bistatic' column."
            )
    if images.wavelength is None or not images.has_dates:
        lacking = "a wavelength" if images.has_dates else "dates"
        monitor.info(f"Without {lacking}, this stack gives heights but not motion.")
    if not header.has_amplitudes:
        monitor.info(
            "The rasters hold phases without amplitudes. That gives one scatterer's height and "
            "motion in each pixel. Separating layover needs amplitudes, and so do reflectivities, "
            "the amplitude layer and choosing looks by brightness."
        )


def _report_assumptions(
    source: Description, header: Header, flattening: Flattening, monitor: Monitor
) -> None:
    words = {DEM: "the DEM", ELLIPSOID: "the ellipsoid", UNKNOWN: "an unnamed surface"}
    before, origin = flattening.surface, header.origin
    state = "not flattened" if before == NONE else f"flattened to {words[before]}"
    monitor.info(
        f"Flattening: the input is {state} ({flattening.basis}). "
        f"Heights will count from {'it' if before == header.surface else words[header.surface]}."
    )
    forms = ("phase falls as range grows", "phase rises as range grows")
    if header.pairs:
        forms = ("reference × conj(secondary)", "secondary × conj(reference)")
    monitor.info(
        f"Conjugation: {forms[origin['conjugated']]}. "
        f"Baseline sign: {'mirrored' if origin['mirrored'] else 'as found'}. "
        f"Path factor: {origin['path_factor']}."
    )
