"""What the simulator can be asked for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Scene:
    """A city and what happens to it. The noise has unit power, and each effect is off at 0."""

    rows: int = 128
    cols: int = 128
    seed: int = 1
    snr_db: float = 10.0
    atmosphere: float = 0.0  # rad RMS
    atmosphere_scale: float = 100.0  # pixels
    side_lobes: bool = False
    motion: str = "None"
    decorrelation: float = 0.0  # days
    bistatic: bool = False
    tower: float = 0.0  # m
    subsidence: float = 0.0  # mm/year away from the sensor, in the middle of a bowl
    drift: float = 0.0  # rad RMS of each scatterer's random walk
    glint: float = 0.0  # the largest relative change of an amplitude along the baselines
    uneven_dates: float = 0.0  # dB: how much the noise's power differs between dates
    step: float = 0.0  # mm toward the sensor, by which the first lot moves halfway through
    construction: float = 0.0  # the share of buildings that appear a third of the way through

    @property
    def pixel(self) -> float:
        """Metres. A point response covers several pixels, so those are finer."""
        return 0.5 if self.side_lobes else 2.0
