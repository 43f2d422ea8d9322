"""What the user asks for, and the one description that every format yields."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import MAX_ACQUISITIONS, MIN_ACQUISITIONS
from ..monitor import Monitor
from ..storage.fields import Field
from ..storage.grid import Grid

AUTO = "Auto"
NONE, ELLIPSOID, DEM = "None", "Ellipsoid", "DEM"
# In order of preference.
POLARISATIONS = ("VV", "HH", "VH", "HV")
REPEAT_PASS, SINGLE_PASS = "Repeat pass", "Single pass"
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
        across = self.slant_range * np.sin(np.radians(self.incidence))
        return 4 * np.pi * self.baselines / (wavelength * across)


class Finding(NamedTuple):
    """A value, and for the log how it is known."""

    value: str
    basis: str


@dataclass(frozen=True)
class Product:
    """A processor's stack, as it lies on disk. Images are in order of date."""

    format: str
    path: Path
    grid: Grid
    dates: Sequence[dt.date]
    wavelength: float
    # A complex layer per image, or per pair.
    read: Field
    # What the phases of `read` are flattened to.
    flattening: Finding
    # Takes the rows and columns of pixels, and the height at which to see them.
    view: Callable[[np.ndarray, np.ndarray, np.ndarray], View]
    baseline_source: str
    # Set if the layers are interferograms, reference·conj(secondary).
    pairs: Sequence[tuple[int, int]] | None = None
    # From orbits: each image's range minus the reference's, and latitude and longitude.
    range_differences: PointFunction | None = None
    locate: PointFunction | None = None
    # Heights above the ellipsoid, and the latitude and longitude at these heights.
    dem: Field | None = None
    positions: Field | None = None
    # Stands in for the DEM.
    mean_height: float = 0.0
    # For each image that only received, the image that transmitted.
    transmitters: Mapping[int, int] = field(default_factory=dict)
    polarisation: str | None = None


@dataclass(frozen=True)
class Settings:
    """The user's choices. AUTO and None leave the matter to the files."""

    flatten: str = ELLIPSOID
    polarisation: str = AUTO
    excluded: Collection[dt.date] = ()
    wavelength: float | None = None
    slant_range: float | None = None
    flattened: str = AUTO
    path_factor: str = AUTO
    conjugate: bool = False
    mirror: bool = False

    def kept(self, dates: Sequence[dt.date], path: Path) -> list[int]:
        """The indices of the images that are not left out, in order of date."""
        if unknown := sorted(set(self.excluded) - set(dates)):
            listed = ", ".join(str(date) for date in sorted(set(dates))[:60])
            raise SartomoError(
                f"{path} has no image of {unknown[0]} to leave out. Its dates are {listed}."
            )
        order = sorted(range(len(dates)), key=dates.__getitem__)
        kept = [index for index in order if dates[index] not in self.excluded]
        if not MIN_ACQUISITIONS <= len(kept) <= MAX_ACQUISITIONS:
            raise SartomoError(
                f"{path} gives too {'few' if len(kept) < MIN_ACQUISITIONS else 'many'} images: "
                f"{len(kept)}. Import a stack of at least {MIN_ACQUISITIONS} and at most "
                f"{MAX_ACQUISITIONS}."
            )
        return kept

    def choose_polarisation(
        self, found: Collection[str | None], path: Path, monitor: Monitor
    ) -> str | None:
        """One of the polarisations in the files' names; None if they name none."""
        present = [name for name in POLARISATIONS if name in found]
        if not present:
            return None
        if self.polarisation not in (AUTO, *present):
            raise SartomoError(
                f"{path} has no {self.polarisation} images. Choose {' or '.join(present)} as "
                "POLARISATION."
            )
        chosen = present[0] if self.polarisation == AUTO else self.polarisation
        monitor.info(f"Polarisation: {chosen} (the files have {', '.join(present)}).")
        return chosen
