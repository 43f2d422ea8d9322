"""Importing: which format a path is in, and which dates cannot be read."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.dates_at_fault import DateError, exclusion_advice
from ..storage.grid import Window
from ..storage.stack import Stack
from .assembly import assemble
from .choices import AUTO, Choices
from .missions import biomass, nisar, opera
from .processors import gamma, isce, licsar, mintpy, snap, stamps
from .reading.files import Files
from .table.radar import check_wavelength

# Each has `find(path)`, which gives the main file or folder or else None, and `describe`.
# The StaMPS export looks like GAMMA's files, so it comes first.
FORMATS: tuple[Any, ...] = (stamps, snap, isce, mintpy, gamma, licsar, biomass, opera, nisar)


class UnknownFormat(SartomoError):
    """No importer knows the path."""


def import_stack(path: str | Path, choices: Choices, monitor: Monitor) -> tuple[Stack, list[str]]:
    """The stack in a processor's or a mission's files, and the files that it will read."""
    path, files = Path(os.path.abspath(path)), Files(monitor)
    try:
        stack = _import(path, choices, files)
    except DateError as error:
        raise _with_advice(error, path, choices, monitor) from None

    def read(window: Window) -> np.ndarray:
        try:
            return stack.read(window)
        except DateError as error:
            raise _with_advice(error, path, choices, monitor) from None

    return replace(stack, read=read), files.used


def _import(path: Path, choices: Choices, files: Files) -> Stack:
    if not path.exists():
        raise SartomoError(f"{path} does not exist. Give a processor's folder or a file in it.")
    found = ((module, main) for module in FORMATS if (main := module.find(path)))
    module, main = next(found, (None, None))
    if not module:
        raise UnknownFormat(
            f"{path} is not in a format that can be imported. Give a folder of OPERA CSLC, NISAR "
            "GSLC or BIOMASS L1c products under their own names; a SNAP .dim file; a StaMPS export "
            "or snap2stamps project; an ISCE2 stack (the folder with merged); slcStack.h5 or "
            "ifgramStack.h5; GAMMA's SLC_tab or folder of .rslc and .par files; or LiCSAR's GEOC "
            "folder. For other rasters, use Build stack."
        )
    # Damaged headers lead to NaN, which the checks along the way refuse.
    with np.errstate(all="ignore"), files.released():
        source, warn = module.describe(main, choices, files), files.monitor.warn
        check_wavelength(source.wavelength, str(source.path))
        if choices.wavelength not in (None, source.wavelength):
            warn(f"WAVELENGTH is not used: the files give {source.wavelength:.6g} m.")
        if choices.polarisation != AUTO and not source.polarisation:
            warn("POLARISATION is not used: the files' names do not tell polarisations apart.")
        origin = {"algorithm": "importstack", "excluded": sorted(map(str, choices.excluded))}
        return assemble(replace(source, origin=origin), choices, files.monitor)


def _with_advice(first: DateError, path: Path, choices: Choices, monitor: Monitor) -> SartomoError:
    """Import again without each date at fault, so that the advice is whole and known to work."""
    quiet, excluded, date = Monitor(), set(choices.excluded), first.date
    quiet.is_cancelled = monitor.is_cancelled  # type: ignore[method-assign]
    while date not in excluded:
        excluded.add(date)
        try:
            _import(path, replace(choices, excluded=excluded), Files(quiet))
        except DateError as error:
            date = error.date
        except SartomoError:
            break
        else:
            return SartomoError(f"{first} {exclusion_advice(excluded)}")
    return SartomoError(str(first))
