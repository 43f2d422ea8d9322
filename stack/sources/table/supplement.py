"""What the user says about a stack beside its table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

# Whether each convention must be conjugated to give ours.
CONJUGATIONS = {"Reference x conj(secondary)": True, "Secondary x conj(reference)": False}
SURFACES = ("Unknown", "Ellipsoid", "DEM")


class Layer(NamedTuple):
    """A raster that the user chose: what they call it, and what GDAL opens."""

    name: str
    path: str


@dataclass(frozen=True)
class Settings:
    """Lengths are in metres and angles in degrees. None is "not given"."""

    layers: Sequence[Layer] = ()
    wavelength: float | None = None
    slant_range: float | None = None
    incidence: float | None = None
    look_azimuth: float | None = None
    # The rasters of "latitude", "longitude", "height" and "incidence".
    geometry: Mapping[str, str] = field(default_factory=dict)
    surface: str = SURFACES[0]
    vertical_datum: str = "Unknown"
    conjugation: str = next(iter(CONJUGATIONS))
    negate_phase: bool = False
    mirror: bool = False
