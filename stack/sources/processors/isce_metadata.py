"""What ISCE2's stack processors write as text: swath XML files and baselines."""

from __future__ import annotations

import datetime as dt
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.dates_at_fault import blaming
from ..reading.files import Files, listing
from ..reading.headers import Entries, dates_in_name
from ..viewing.orbits import MAX_BASELINE, StateVectors, baseline_in


class Swath(NamedTuple):
    wavelength: float
    near_range: float
    range_spacing: float
    vectors: StateVectors | None


def _properties(path: Path, elements: list[Element]) -> Entries:
    return Entries(path, ((item.get("name", ""), item.findtext("value", "")) for item in elements))


def read_swath(path: Path, files: Files) -> Swath:
    """An IW*.xml file. Its bursts agree in range, and each has a piece of the orbit."""
    document, records = files.xml(path), []
    for component in document.iter("component"):
        vector = _properties(path, component.findall("property"))
        if "position" in vector and "velocity" in vector:
            position, velocity = vector.numbers("position", 3), vector.numbers("velocity", 3)
            records.append([vector.seconds("time"), *position, *velocity])
    burst = _properties(path, list(document.iter("property")))
    return Swath(
        burst.number("radar wavelength", 1e-3, 10),
        burst.number("starting range", 1, 5e7),
        burst.number("range pixel size", 1e-3, 1e4),
        StateVectors.of(str(path), records) if records else None,
    )


def text_baselines(folder: Path, dates: list[dt.date], files: Files) -> np.ndarray:
    """Per date, in the first and the last row: (images, 2), with our sign if right-looking."""
    found = listing(folder, "*.txt") + listing(folder, "*/*.txt")
    pairs = {tuple(named): file for file in found if len(named := dates_in_name(file)) == 2}
    references = {pair[0] for pair in pairs}
    if len(references) != 1:
        raise SartomoError(
            f"{folder} should have each date's baseline to one reference, but has "
            f"{'several references' if pairs else 'none'}. Copy it whole from the processor's "
            "folder, or run its baseline step again."
        )
    reference, baselines = references.pop(), np.zeros((len(dates), 2))
    for index, date in enumerate(dates):
        with blaming(date):
            if (reference, date) in pairs and date != reference:
                baselines[index] = _pair_baseline(pairs[reference, date], files)
            elif date != reference:
                raise SartomoError(
                    f"{folder} has no baseline for {date}. Run the processor's baseline step again."
                )
    return baselines


def _pair_baseline(path: Path, files: Files) -> list[float]:
    if swaths := re.findall(r"Bperp \(average\):(.*)", files.text(path)):
        lengths = [baseline_in(path, "Bperp", text) for text in swaths]
        # topsStack counts the other way round.
        return [-float(np.mean(lengths))] * 2
    entries = files.entries(path)
    return [
        entries.number(f"PERP_BASELINE_{end}", -MAX_BASELINE, MAX_BASELINE)
        for end in ("TOP", "BOTTOM")
    ]
