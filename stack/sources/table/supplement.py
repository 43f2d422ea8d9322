"""What the user says about a stack beside its table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..description import DEM, ELLIPSOID, UNKNOWN

# Whether each convention is the conjugate of the usual one.
CONJUGATIONS = {"Reference x conj(secondary)": False, "Secondary x conj(reference)": True}
SURFACES = (UNKNOWN, ELLIPSOID, DEM)


class Layer(NamedTuple):
    """A raster that the user chose: what they call it, and what GDAL opens."""

    name: str
    path: str


@dataclass(frozen=True)
class Supplement:
    """Lengths are in metres and angles in degrees. None is "not given"."""

    layers: Sequence[Layer] = ()
    wavelength: float | None = None
    slant_range: float | None = None
    incidence: float | None = None
    look_azimuth: float | None = None
    # The rasters of "latitude", "longitude", "height" and "incidence".
    geometry: Mapping[str, str] = field(default_factory=dict)
    surface: str = UNKNOWN
    vertical_datum: str = UNKNOWN
    conjugation: str = next(iter(CONJUGATIONS))
    negate_phase: bool = False
    # Take the geometry rasters that lie beside the table, and find the surface from the data.
    search_folder: bool = False
