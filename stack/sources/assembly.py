"""From a processor's files to a stack that `write_stack` can stream to disk."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import Graph
from ..monitor import Monitor
from ..storage.fields import Field, NodeField
from ..storage.grid import Grid, Window
from ..storage.header import Header
from ..storage.stack import Stack
from .crop import Extent, crop
from .description import AUTO, DEM, NONE, REPEAT_PASS, SINGLE_PASS, Finding, Product, Settings
from .processors import gamma, isce, mintpy, snap, stamps
from .reading.files import Files
from .table.radar import check_wavelength
from .viewing.area import Correction, Scene

# Each has `find(path)`, which gives the product's main file or folder or else None, and `read`.
# The StaMPS export looks like GAMMA's files, so it comes first.
FORMATS: tuple[Any, ...] = (stamps, snap, isce, mintpy, gamma)
DATUM = "WGS 84 ellipsoid"


def read_product(path: Path, settings: Settings, files: Files) -> Product:
    if not path.exists():
        raise SartomoError(f"{path} does not exist. Give a processor's folder or a file in it.")
    for module in FORMATS:
        if main := module.find(path):
            return module.read(main, settings, files)
    raise SartomoError(
        f"{path} is not in a format that can be imported. Give a SNAP .dim file, a StaMPS export "
        "(the folder with rslc and diff0), an ISCE2 stack (the folder with merged), MiaplPy's "
        "slcStack.h5, or GAMMA's SLC_tab or folder of .rslc and .par files. For other rasters, "
        "use Build stack."
    )


def import_stack(
    path: str | Path, settings: Settings, monitor: Monitor, extent: Extent | None = None
) -> tuple[Stack, list[str]]:
    """The stack, and the files that it will read."""
    files = Files(monitor)
    # Damaged headers lead to NaN, which the checks along the way refuse.
    with np.errstate(all="ignore"):
        product = read_product(Path(os.path.abspath(path)), settings, files)
        _check(product, settings, monitor)
        area = product.grid.window
        if extent:
            positions = Scene(product, area, settings).positions() if extent.is_geographic else None
            area = crop(extent, product.grid, positions, monitor)
        return _assemble(product, area, settings, monitor), files.used


def _check(product: Product, settings: Settings, monitor: Monitor) -> None:
    check_wavelength(product.wavelength, str(product.path))
    if settings.wavelength not in (None, product.wavelength):
        monitor.warn(f"WAVELENGTH is not used: the files give {product.wavelength:.6g} m.")
    if settings.polarisation != AUTO and not product.polarisation:
        monitor.warn("POLARISATION is not used: the files' names do not tell polarisations apart.")


def _assemble(product: Product, area: Window, settings: Settings, monitor: Monitor) -> Stack:
    scene = Scene(product, area, settings)
    viewing, baselines, slant_range = scene.viewing()
    flattened = product.flattening
    if settings.flattened != AUTO:
        flattened = Finding(settings.flattened, "set by FLATTENED")
    correction = scene.correction(flattened.value, viewing["kz"])
    try:
        images = Acquisitions(scene.centre(viewing["kz"]), product.dates, product.wavelength)
        pairs = Graph.of(product.pairs, images.names) if product.pairs else None
    except SartomoError as error:
        raise SartomoError(f"{product.path}: {error}") from None
    location = _location(scene, settings, monitor)
    origin = {
        "algorithm": "importstack",
        "format": product.format,
        "path": str(product.path),
        "window": list(area),
        "polarisation": product.polarisation,
        "slant_range": slant_range,
        "baselines": baselines.tolist(),
        "baseline_source": product.baseline_source,
        "flattened": flattened.value,
        "conjugated": settings.conjugate,
        "mirrored": settings.mirror,
        "path_factor": _path_factor(product, settings, images),
    }
    datum = DATUM if "height" in location or settings.flatten != DEM else "Unknown"
    header = Header(images, pairs, surface=settings.flatten, vertical_datum=datum, origin=origin)
    _report(product, header, flattened, scene.centre(viewing["incidence"])[0], monitor)
    # A crop keeps its place, so that it overlays the whole stack's amplitude.
    grid = Grid(area.rows, area.cols, (float(area.col), 1.0, 0.0, float(-area.row), 0.0, -1.0))
    read = _reader(product, area, pairs, correction, settings.conjugate != bool(pairs))
    return Stack(header, grid, read, {**viewing, **location})


def _reader(
    product: Product,
    area: Window,
    pairs: Graph | None,
    correction: Correction | None,
    conjugate: bool,
) -> Field:
    def read(window: Window) -> np.ndarray:
        # Samples may be NaN or infinite; the writer turns these into no-data.
        with np.errstate(all="ignore"):
            values = product.read(
                window._replace(row=window.row + area.row, col=window.col + area.col)
            )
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


def _location(scene: Scene, settings: Settings, monitor: Monitor) -> dict[str, Field]:
    """The fields height, latitude and longitude, as far as they are known."""
    if not scene.dem and settings.flatten == DEM:
        monitor.warn("Heights count from a DEM that is not in the files, so geocoding cannot work.")
        return {}
    fields = {"height": scene.dem or NodeField.constant(scene.height)}
    if positions := scene.positions():
        fields["latitude"] = lambda window: positions(window)[:1]
        fields["longitude"] = lambda window: positions(window)[1:]
    else:
        monitor.warn("The files have no latitudes and longitudes, so geocoding cannot work.")
    return fields


def _path_factor(product: Product, settings: Settings, images: Acquisitions) -> str:
    if settings.path_factor == SINGLE_PASS:
        return "2π (one antenna transmits for all images)"
    if settings.path_factor == REPEAT_PASS or not product.transmitters:
        return "4π (repeat pass)"
    receivers = ", ".join(images.names[image] for image in product.transmitters)
    return f"4π, and 2π within bistatic pairs, whose receivers are taken to be {receivers}"


def _report(
    product: Product, header: Header, flattened: Finding, incidence: float, monitor: Monitor
) -> None:
    images, origin = header.acquisitions, header.origin
    row, col, rows, cols = origin["window"]
    paired = f"{len(header.pairs)} interferograms of " if header.pairs else ""
    part = f" from row {row}, column {col}" if rows * cols < product.grid.window.size else ""
    monitor.info(f"{product.format}: {product.path}")
    monitor.info(
        f"{paired}{len(images)} images from {images.dates[0]} to {images.dates[-1]}, "
        f"{rows} rows × {cols} columns{part}. Wavelength {product.wavelength:.6g} m; at the "
        f"centre, slant range {origin['slant_range']:,.0f} m and incidence {incidence:.2f}°."
    )
    listed = zip(images.names, origin["baselines"])
    monitor.info(
        f"Perpendicular baselines, from {product.baseline_source}: "
        f"{', '.join(f'{name} {round(length, 1) + 0:.1f} m' for name, length in listed)}."
    )
    before = "not flattened" if flattened.value == NONE else f"flattened to {_the(flattened.value)}"
    monitor.info(
        f"Flattening: the input is {before} ({flattened.basis}). "
        f"Heights will count from {_the(header.surface)}."
    )
    forms = ("phase falls as range grows", "phase rises as range grows")
    if header.pairs:
        forms = ("reference × conj(secondary)", "secondary × conj(reference)")
    monitor.info(
        f"Conjugation: {forms[origin['conjugated']]}. "
        f"Baseline sign: {'mirrored' if origin['mirrored'] else 'as found'}. "
        f"Path factor: {origin['path_factor']}."
    )
    if len(set(images.dates)) < len(images) and not product.transmitters:
        monitor.warn(
            "Some images share a date, and the files do not mark them as bistatic. If one antenna "
            "transmitted for two images, use Build stack with its 'bistatic' column."
        )


def _the(surface: str) -> str:
    return "the DEM" if surface == DEM else "the ellipsoid"
