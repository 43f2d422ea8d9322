"""The one description of a stack that every source gives."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np

from ..storage.fields import Field
from ..storage.grid import Grid

NONE, ELLIPSOID, DEM, UNKNOWN = "None", "Ellipsoid", "DEM", "Unknown"
LIGHT_SPEED = 299_792_458.0

# Maps the rows, columns and heights of some pixels to (layers, pixels).
PointFunction = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class View(NamedTuple):
    """How the sensor sees some pixels, in metres and degrees; NaN where that is unknown."""

    # (images, pixels): perpendicular, and positive where the incidence is the smaller.
    baselines: np.ndarray
    slant_range: np.ndarray
    incidence: np.ndarray
    look_azimuth: np.ndarray

    def kz(self, wavelength: float) -> np.ndarray:
        """(images, pixels) in rad/m: 4π·B⊥ / (λ·R·sin θ)."""
        across = self.slant_range * np.sin(np.radians(self.incidence))
        return 4 * np.pi * self.baselines / (wavelength * across)


# Takes the rows and columns of pixels, and the heights at which to see them.
Viewer = Callable[[np.ndarray, np.ndarray, np.ndarray], View]


class Viewing(NamedTuple):
    """The viewing geometry as a stack stores it."""

    # At the centre: each image's kz (rad/m), and the slant range (m) if it is known.
    kz: np.ndarray
    slant_range: float | None
    # Those of kz, incidence and look_azimuth that are known.
    fields: Mapping[str, Field]


class Flattening(NamedTuple):
    """The surface whose phase is gone, and for the log how that is known."""

    surface: str
    basis: str


@dataclass(frozen=True)
class Description:
    """A stack as it lies on disk. Images are in order of date."""

    format: str
    path: Path | str
    grid: Grid
    dates: Sequence[dt.date]
    wavelength: float | None
    # A complex layer per image, or per pair.
    read: Field
    flattening: Flattening
    # Ready-made where the files give kz.
    view: Viewer | Viewing
    baseline_source: str
    # Set if the layers are interferograms, reference·conj(secondary).
    pairs: Sequence[tuple[int, int]] | None = None
    # From orbits: each image's range minus the reference's, and latitude and longitude.
    range_differences: PointFunction | None = None
    locate: PointFunction | None = None
    # Heights above `vertical_datum`, and the latitude and longitude at these heights.
    dem: Field | None = None
    positions: Field | None = None
    # Stands in for the DEM.
    mean_height: float = 0.0
    # For each image that only received, the image that transmitted.
    transmitters: Mapping[int, int] = field(default_factory=dict)
    polarisation: str | None = None
    # The layers are the conjugates of what is usual.
    is_conjugated: bool = False
    # The rest goes into the `Header` and its `Acquisitions` as it is.
    names: Sequence[str] = ()
    temperatures: np.ndarray | None = None
    own_kz: bool = True
    has_amplitudes: bool = True
    vertical_datum: str = "WGS 84 ellipsoid"
    origin: Mapping[str, Any] = field(default_factory=dict)
