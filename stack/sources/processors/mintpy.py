"""MiaplPy's slcStack.h5 and MintPy's ifgramStack.h5, whole or cropped, with their geometry file."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.graph import Graph
from ...storage.dates_at_fault import blaming
from ...storage.fields import Field
from ..choices import Choices
from ..description import DEM, NONE, Description, Flattening
from ..reading.files import Files, listing
from ..reading.hdf5 import Hdf5File
from ..reading.headers import AGAIN, Entries, parse_date
from ..reading.phases import phasors
from ..viewing.orbits import baseline_in
from ..viewing.ready_made import PairNetwork
from .mintpy_geometry import ATTRIBUTES, Geometry, grid_of

STACKS = ("slcStack", "ifgramStack")
FOLDERS = ("", "inputs", "miaplpy/inputs", "mintpy/inputs")
# Processors whose baselines have our sign.
SAME_SIGN = ("gamma", "snap")


def find(path: Path) -> Path | None:
    if path.is_file():
        names = [re.sub("geometry(Radar|Geo)", stack, path.name) for stack in STACKS]
        found = [path.with_name(name) for name in names if re.search(r"(slc|ifgram)Stack", name)]
        return next((file for file in found if file.suffix == ".h5" and file.is_file()), None)
    # Images before interferograms, and the whole before its subsets.
    patterns = [form.format(stack) for stack in STACKS for form in ("{}.h5", "*{}*.h5")]
    found = [
        file for name in patterns for folder in FOLDERS for file in listing(path / folder, name)
    ]
    return found[0] if found else None


def describe(path: Path, choices: Choices, files: Files) -> Description:
    stack = Hdf5File(path, "stack of MiaplPy or MintPy", files)
    is_paired = "slcStack" not in path.name
    name = "slc"
    if is_paired:
        name = "wrapPhase" if "unwrapPhase" not in stack and "wrapPhase" in stack else "unwrapPhase"
    count, rows, cols = stack.shape(name, 3)
    attributes = stack.attributes(ATTRIBUTES)
    grid = grid_of(attributes, rows, cols)
    texts = stack.texts("date", count, 2) if is_paired else stack.texts("date", count)
    found = [date for date in map(parse_date, texts) if date]
    if len(found) < len(texts):
        raise SartomoError(f"Not every 'date' in {path} is a date such as 20160614. {AGAIN}")
    pairs, own_kz = None, True
    if is_paired:
        flags = stack.numbers("dropIfgram", count) if "dropIfgram" in stack else np.ones(count)
        # Despite its name, the flag is true for those to keep.
        used = np.flatnonzero(flags)
        dates, pairs, order = choices.kept_pairs([found[2 * n : 2 * n + 2] for n in used], path)
        kept, blamed = list(used[order]), [dates[second] for _, second in pairs]
    else:
        kept = choices.kept(found, path)
        dates = blamed = [found[n] for n in kept]
    lengths = _lengths(stack, count, kept, blamed)
    if pairs:
        lengths, own_kz = _per_date(path, dates, pairs, lengths, files)
    sign, flattening, source = _conventions(attributes, is_paired, files)
    geometry = Geometry(path, attributes, grid, files)
    layers = stack.layers(name, grid, float if is_paired else np.complex64)

    def layer(index: int) -> Field:
        read = layers[kept[index]]
        return (lambda window: phasors(read(window))) if is_paired else read

    return Description(
        "MintPy" if is_paired else "MiaplPy",
        path,
        grid,
        dates,
        attributes.number("WAVELENGTH", 1e-3, 10),
        files.stacked(layer, blamed),
        flattening,
        geometry.viewer(sign * lengths),
        source,
        pairs,
        dem=geometry.dem,
        positions=geometry.positions,
        own_kz=own_kz,
        has_amplitudes=not is_paired,
    )


def _lengths(
    stack: Hdf5File, count: int, kept: Sequence[int], dates: Sequence[dt.date]
) -> np.ndarray:
    texts, lengths = stack.texts("bperp", count), []
    for index, date in zip(kept, dates):
        with blaming(date):
            lengths.append(baseline_in(stack.path, "bperp", texts[index]))
    return np.array(lengths)


def _per_date(
    path: Path,
    dates: Sequence[dt.date],
    pairs: Sequence[tuple[int, int]],
    lengths: np.ndarray,
    files: Files,
) -> tuple[np.ndarray, bool]:
    def error(index: int, problem: str) -> SartomoError:
        first, second = (dates[image] for image in pairs[index])
        return SartomoError(f"{path}, {first} to {second}: {problem}.")

    network = PairNetwork(Graph(tuple(pairs)), len(dates))
    return network.checked(lengths, error, files.monitor)


def _conventions(attributes: Entries, is_paired: bool, files: Files) -> tuple[int, Flattening, str]:
    """The baselines' sign, the flattening and the baselines' source: loading inherits them."""
    processor = attributes.text("PROCESSOR").lower()
    if not processor.startswith("isce"):
        origin = f"'{processor or 'an unnamed processor'}'"
        if not is_paired:
            return 1, Flattening(NONE, f"assumed, as it comes from {origin}"), "'bperp'"
        if processor not in SAME_SIGN:
            files.monitor.warn(
                f"The sign of baselines from {origin} is not known, and is taken as it is. Check "
                "that buildings point upward."
            )
        return 1, Flattening(DEM, "as MintPy needs its interferograms"), "'bperp'"
    flattening = Flattening(DEM, "assumed, as ISCE2 does so unless told otherwise")
    mode = attributes.text("beam_mode").upper()
    if not mode:
        is_sentinel = attributes.text("PLATFORM").lower().startswith(("sen", "s1"))
        mode = "IW" if is_sentinel or "tops" in processor else "SM"
        files.monitor.warn(
            f"{attributes.path.name} has no beam_mode, which decides the baselines' sign; {mode} "
            "is assumed. Check that buildings point upward."
        )
    if mode == "IW":
        return -1, flattening, "'bperp', with the sign changed as topsStack needs"
    if mode != "SM":
        files.monitor.warn(
            f"The beam_mode {mode} is neither topsStack's nor stripmapStack's, whose flattening "
            "and baseline sign are assumed. Check that buildings point upward."
        )
    return 1, flattening, "'bperp', with stripmapStack's sign"
