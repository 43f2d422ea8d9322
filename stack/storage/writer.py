"""Streaming a stack to disk."""

from __future__ import annotations

import json
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from .dates_at_fault import exclusion_advice
from .fields import Field, NodeField, compacted
from .grid import Window
from .header import Header
from .rasters import RasterWriter, streaming_windows
from .stack import FORMAT_VERSION, GEOMETRY_ENDING, METADATA_KEY, Stack, geometry_path, open_stack

# Relative, so it costs 2 cm at a height of 100 m.
KZ_TOLERANCE = 2e-4


def write_stack(
    stack: Stack, path: str | Path, monitor: Monitor, amplitude_path: str | Path | None = None
) -> Stack:
    """Write a stack, and its mean amplitude if asked, and open the result.

    The metadata goes in last, so a file that was cut short is no stack.
    """
    for name in (Path(file).name for file in (path, amplitude_path) if file):
        if name.lower().endswith(GEOMETRY_ENDING):
            raise SartomoError(
                f"{name} is named like a stack's geometry file, and could replace one. "
                "Choose another name."
            )
    fields = dict(stack.fields)
    if "kz" in fields and not isinstance(fields["kz"], NodeField):
        fields["kz"] = compacted(fields["kz"], stack.grid, KZ_TOLERANCE, monitor)
    entries, rough, rough_names = _describe(fields)
    stack_id = uuid.uuid4().hex
    grid = stack.grid
    with ExitStack() as files:
        bands = files.enter_context(RasterWriter(path, grid, stack.header.band_names, np.complex64))
        if amplitude_path:
            amplitude = RasterWriter(amplitude_path, grid, ["Mean amplitude"], np.float32)
            files.enter_context(amplitude)
        if rough:
            geometry = RasterWriter(geometry_path(path), grid, rough_names, np.float64)
            files.enter_context(geometry).set_metadata("STACK_ID", stack_id)
        has_data = np.zeros(stack.bands, dtype=bool)
        for window in monitor.track(streaming_windows(grid, stack.bands + len(rough_names))):
            values = stack.read(window).astype(np.complex64)
            values[~np.isfinite(values)] = 0
            has_data |= values.any(axis=(1, 2))
            bands.write(window, values)
            if amplitude_path:
                amplitude.write(window, stack.mean_amplitude(values)[None])
            if rough:
                geometry.write(window, np.concatenate([field(window) for field in rough]))
        if not has_data.all():
            raise _empty_bands(stack.header, np.flatnonzero(~has_data))
        record = {"version": FORMAT_VERSION, "id": stack_id, "size": [grid.rows, grid.cols]}
        record.update(stack.header.to_json(), fields=entries)
        bands.set_metadata(METADATA_KEY, json.dumps(record, separators=(",", ":")))
    return open_stack(path)


def _empty_bands(header: Header, bands: np.ndarray) -> SartomoError:
    remedy = "Leave that out."
    if "excluded" in header.origin:
        images = header.pairs.secondary[bands] if header.pairs else bands
        dates = [header.acquisitions.dates[image] for image in images]
        remedy = exclusion_advice([*header.origin["excluded"], *dates])
    if len(bands) == len(header.band_names):
        remedy = "Check the files, and that the extent lies where they have samples."
    names = ", ".join(header.band_names[band] for band in bands[:5])
    return SartomoError(f"There is nothing but no-data in {names}. {remedy}")


def _describe(fields: dict[str, Field]) -> tuple[dict[str, Any], list[Field], list[str]]:
    """Each field's metadata entry, and the fields and band names of the geometry file."""
    entries: dict[str, Any] = {}
    rough: list[Field] = []
    names: list[str] = []
    for name, field in fields.items():
        if isinstance(field, NodeField):
            entries[name] = {
                key: getattr(field, key).tolist() for key in ("rows", "cols", "values")
            }
        else:
            layers = len(field(Window(0, 0, 1, 1)))
            entries[name] = {"bands": list(range(len(names) + 1, len(names) + layers + 1))}
            names += [name] * layers
            rough.append(field)
    return entries, rough, names
