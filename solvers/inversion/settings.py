"""What the user chooses for an inversion."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..errors import SartomoError
from ..fitting.data_models import FAKE_SINGLE_MASTER, MULTI_MASTER, PAIR_LIKELIHOOD, SINGLE_MASTER
from ..geometry.motion import AUTO_MOTION, Motion

AUTO = "Auto"
DATA_MODELS = (AUTO, SINGLE_MASTER, MULTI_MASTER, FAKE_SINGLE_MASTER, PAIR_LIKELIHOOD)
# Each method, and the data models that it fits.
METHODS = {
    "NLS": DATA_MODELS[1:],
    "BiCRAM": (MULTI_MASTER,),
    "L1RLS": (SINGLE_MASTER, FAKE_SINGLE_MASTER),
    "Tikhonov": (SINGLE_MASTER, FAKE_SINGLE_MASTER),
    "Beamforming": DATA_MODELS[1:],
}
FALSE_ALARM_RATE = "False alarm rate"
CRITERIA = ("BIC", "AIC", FALSE_ALARM_RATE)
SUBPROBLEM_SOLVERS = ("Rank-one projection", "Trust-region Newton", "ADMM")
MAX_SCATTERERS = 3
FALSE_ALARM_LIMITS = (1e-8, 0.2)


@dataclass(frozen=True)
class Settings:
    """Heights are in metres; those left at None follow from the geometry and the data.

    `false_alarm` is a fraction: 0.001 lets one look in a thousand gain a false scatterer.
    """

    method: str = "NLS"
    data_model: str = AUTO
    height_min: float | None = None
    height_max: float | None = None
    height_step: float | None = None
    max_scatterers: int = 2
    motion: Motion = field(default_factory=lambda: Motion(AUTO_MOTION))
    criterion: str = FALSE_ALARM_RATE
    false_alarm: float = 0.001
    subproblem: str = SUBPROBLEM_SOLVERS[0]
    # The false alarm rate takes every scatterer to be a perfect point.
    ideal_scatterers: bool = False

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("data model", self.data_model, DATA_MODELS)
        _check_choice("criterion", self.criterion, CRITERIA)
        _check_choice("subproblem solver", self.subproblem, SUBPROBLEM_SOLVERS)
        if self.max_scatterers not in range(1, MAX_SCATTERERS + 1):
            raise SartomoError(f"A look can hold 1 to {MAX_SCATTERERS} scatterers.")
        low, high = FALSE_ALARM_LIMITS
        if not low <= self.false_alarm <= high:
            raise SartomoError(
                f"The false alarm rate is {self.false_alarm:g}. Give a fraction from {low:g} to "
                f"{high:g}, such as 0.01 for 1 %."
            )
        if not all(math.isfinite(height or 0) for height in (self.height_min, self.height_max)):
            raise SartomoError("The lowest and the highest height must be finite numbers.")
        if self.height_step is not None and not self.height_step > 0:
            raise SartomoError("The height step must be above 0. Leave it empty for the default.")


def _check_choice(label: str, value: str, options: Iterable[str]) -> None:
    if value not in options:
        raise SartomoError(f"Unknown {label} '{value}'. Choose from: {', '.join(options)}.")


# Each parameter's field of `Motion`. The others are the fields of `Settings`, in capitals.
_MOTION = {
    "MOTION": "model",
    "VELOCITY_MAX": "velocity_limit",
    "SEASONAL_MAX": "seasonal_limit",
    "THERMAL_MAX": "thermal_limit",
    "PEAK_DAY": "peak_day",
}
_PLAIN = {field.name.upper(): field.name for field in fields(Settings) if field.name != "motion"}


def to_parameters(settings: Settings) -> dict[str, Any]:
    """The values of `invert`'s parameters that give these settings."""
    return {
        **{key: getattr(settings, name) for key, name in _PLAIN.items()},
        **{key: getattr(settings.motion, name) for key, name in _MOTION.items()},
    }


def from_parameters(values: Mapping[str, Any]) -> Settings:
    """The reverse. What is absent takes its default, and other parameters are ignored."""
    given = {name: values[key] for key, name in _MOTION.items() if key in values}
    motion = replace(Motion(AUTO_MOTION), **given)
    return Settings(
        motion=motion, **{name: values[key] for key, name in _PLAIN.items() if key in values}
    )
