"""Motion models: the phase that one unit of each motion parameter adds to each image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import SartomoError
from .acquisitions import Acquisitions

DAYS_PER_YEAR = 365.25
VELOCITY_LIMIT = 20.0  # mm/year
MOTIONS = {
    "None": (),
    "Linear": ("velocity",),
    "Seasonal": ("seasonal",),
    "Linear and seasonal": ("velocity", "seasonal"),
    "Thermal": ("thermal",),
    "Linear and thermal": ("velocity", "thermal"),
}
# Not a model, but the wish to have one chosen from the data.
AUTO_MOTION = "Auto"
MOTION_CHOICES = (*MOTIONS, AUTO_MOTION)


class Axis(NamedTuple):
    """One searched parameter of a scatterer. It adds `rates · value` to the images' phases."""

    name: str
    rates: np.ndarray
    low: float
    high: float


@dataclass(frozen=True)
class Motion:
    """A motion model and its search limits (±), along the line of sight, toward the sensor.

    Seasonal motion is `seasonal · cos(2π·(day − peak_day) / year)`. Without `peak_day`, each
    scatterer gets its own, from a cosine and a sine term.
    """

    model: str = "None"
    # mm/year. None stands for `VELOCITY_LIMIT` about each look's typical velocity, and beyond.
    velocity_limit: float | None = None
    seasonal_limit: float = 8.0  # mm
    thermal_limit: float = 1.0  # mm/°C
    peak_day: float | None = None  # day of the year, from 1

    def __post_init__(self) -> None:
        if self.model not in MOTION_CHOICES:
            choices = ", ".join(MOTION_CHOICES)
            raise SartomoError(f"Unknown motion '{self.model}'. Choose from: {choices}.")
        limits = (self.velocity_limit, self.seasonal_limit, self.thermal_limit)
        if not all(limit is None or limit > 0 for limit in limits):
            raise SartomoError("A motion search range is empty. Give each a limit above 0.")

    def axes(self, acquisitions: Acquisitions) -> list[Axis]:
        """The model's parameters. Their rates have zero mean: a constant phase belongs to γ."""
        if not MOTIONS.get(self.model):
            return []
        if not acquisitions.has_dates:
            raise SartomoError(
                "Motion needs the images' dates, which this stack lacks. Build the stack again "
                "with a 'date' column, or set motion to None."
            )
        if acquisitions.wavelength is None:
            raise SartomoError(
                "Motion needs the radar wavelength, which this stack lacks. "
                "Build the stack again with the wavelength, or set motion to None."
            )
        radians_per_mm = 4e-3 * np.pi / acquisitions.wavelength
        axes = []
        for name, basis, limit in self._bases(acquisitions):
            if np.ptp(basis) < 1e-9:
                raise SartomoError(
                    f"'{self.model}' motion cannot be estimated: all images share one "
                    f"{'temperature' if name == 'thermal' else 'date'}. Set motion to None."
                )
            axes.append(Axis(name, radians_per_mm * (basis - basis.mean()), -limit, limit))
        return axes

    def _bases(self, acquisitions: Acquisitions) -> list[tuple[str, np.ndarray, float]]:
        terms = MOTIONS[self.model]
        bases = []
        if "velocity" in terms:
            limit = self.velocity_limit or VELOCITY_LIMIT
            bases.append(("velocity", acquisitions.days / DAYS_PER_YEAR, limit))
        if "seasonal" in terms:
            day = np.array([date.timetuple().tm_yday for date in acquisitions.dates])
            angle = 2 * np.pi * (day - (self.peak_day or 0)) / DAYS_PER_YEAR
            if self.peak_day is None:
                bases.append(("seasonal_cos", np.cos(angle), self.seasonal_limit))
                bases.append(("seasonal_sin", np.sin(angle), self.seasonal_limit))
            else:
                bases.append(("seasonal", np.cos(angle), self.seasonal_limit))
        if "thermal" in terms:
            if acquisitions.temperatures is None:
                raise SartomoError(
                    "Thermal motion needs temperatures, which this stack lacks. Add a "
                    "'temperature' column to the acquisition table and build the stack again."
                )
            bases.append(("thermal", acquisitions.temperatures, self.thermal_limit))
        return bases
