"""What a stack knows about itself, and its JSON form (docs/formats.md)."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import Graph


@dataclass(frozen=True)
class Header:
    """The description of a stack's bands."""

    # Its kz is that of the scene's centre.
    acquisitions: Acquisitions
    # Set if the bands are interferograms, secondary·conj(reference), rather than images.
    pairs: Graph | None = None
    # False if only differences within unconnected pairs are known: no cross terms, then.
    own_kz: bool = True
    # What heights count from: "Ellipsoid", "DEM" (the `height` field) or "Unknown".
    surface: str = "Unknown"
    vertical_datum: str = "Unknown"
    # None until the phases are calibrated; then the method and what it used.
    calibration: dict[str, Any] | None = None
    # The height of the reference point; the default search range is centred on it.
    reference_height: float = 0.0
    # What made the stack and what it assumed, for people to read.
    origin: dict[str, Any] = field(default_factory=dict)
    # False for a stack of phases alone, whose magnitudes are all 1.
    has_amplitudes: bool = True

    @property
    def band_names(self) -> list[str]:
        return band_names(self.acquisitions.names, self.pairs)

    def to_json(self) -> dict[str, Any]:
        images = self.acquisitions
        return {
            "names": list(images.names),
            "dates": [date.isoformat() for date in images.dates],
            "kz": images.kz.tolist(),
            "wavelength": images.wavelength,
            "temperatures": None if images.temperatures is None else images.temperatures.tolist(),
            "pairs": None if self.pairs is None else self.pairs.pairs,
            **{name: getattr(self, name) for name in _PLAIN},
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Header:
        record = {**_SINCE_VERSION_2, **record}
        images = Acquisitions(
            record["kz"],
            [dt.date.fromisoformat(text) for text in record["dates"]],
            record["wavelength"],
            record["temperatures"],
            [str(name) for name in record["names"]],
        )
        pairs = None if record["pairs"] is None else Graph.of(record["pairs"], images.names)
        for name, kinds in _PLAIN.items():
            if not isinstance(record[name], kinds):
                raise TypeError(f"'{name}' has the wrong type")
        return cls(images, pairs, **{name: record[name] for name in _PLAIN})


def band_names(images: Sequence[str], pairs: Graph | None) -> list[str]:
    if pairs is None:
        return list(images)
    return [f"{images[first]} / {images[second]}" for first, second in pairs.pairs]


_PLAIN: dict[str, tuple[type, ...]] = {
    "own_kz": (bool,),
    "surface": (str,),
    "vertical_datum": (str,),
    "calibration": (dict, type(None)),
    "reference_height": (int, float),
    "origin": (dict,),
    "has_amplitudes": (bool,),
}
_SINCE_VERSION_2 = {"has_amplitudes": True}
