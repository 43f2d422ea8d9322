"""When and from where each image was taken."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import SartomoError

MIN_ACQUISITIONS = 3
MAX_ACQUISITIONS = 2000
# Stands for every date of images that have none, such as the channels of an antenna array.
NO_DATE = dt.date(1900, 1, 1)


@dataclass(frozen=True, eq=False)
class Acquisitions:
    """The images of a stack, in band order.

    A scatterer at height h adds γ·exp(+j·kz·h) to a flattened image; `kz` is in rad/m. Motion
    needs `wavelength` (m), and thermal motion `temperatures` (°C). `names` default to the dates.
    """

    kz: np.ndarray
    dates: Sequence[dt.date]
    wavelength: float | None = None
    temperatures: np.ndarray | None = None
    names: Sequence[str] = field(default=())

    def __post_init__(self) -> None:
        object.__setattr__(self, "kz", np.array(self.kz, dtype=float))
        object.__setattr__(self, "dates", tuple(self.dates))
        object.__setattr__(self, "names", tuple(self.names) or default_names(self.dates))
        if self.temperatures is not None:
            object.__setattr__(self, "temperatures", np.array(self.temperatures, dtype=float))
        self._check()

    def _check(self) -> None:
        count = len(self.dates)
        if not MIN_ACQUISITIONS <= count <= MAX_ACQUISITIONS:
            raise SartomoError(
                f"Too {'few' if count < MIN_ACQUISITIONS else 'many'} images: there are {count}, "
                f"and tomography takes at least {MIN_ACQUISITIONS} and at most {MAX_ACQUISITIONS}."
            )
        for label, values in (("kz", self.kz), ("temperature", self.temperatures)):
            if values is not None and (values.shape != (count,) or not np.isfinite(values).all()):
                raise SartomoError(f"Each of the {count} images needs one finite {label}.")
        if len(self.names) != count:
            raise SartomoError(f"There are {len(self.names)} names for {count} images.")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise SartomoError(f"{uses} images are named '{name}'. Give each its own name.")
        if np.ptp(self.kz) < 1e-9:
            raise SartomoError(
                "All baselines are equal, so the images hold no height information. "
                "Give each image its own perpendicular baseline or kz."
            )
        if self.wavelength is not None and not 0 < self.wavelength < np.inf:
            raise SartomoError(f"The wavelength is {self.wavelength}; give it in metres, above 0.")

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def has_dates(self) -> bool:
        return self.dates[0] != NO_DATE

    @property
    def days(self) -> np.ndarray:
        """Each date as a day number."""
        return np.array([date.toordinal() for date in self.dates], dtype=float)

    def subset(self, indices: Sequence[int] | np.ndarray) -> Acquisitions:
        return Acquisitions(
            self.kz[indices],
            [self.dates[index] for index in indices],
            self.wavelength,
            None if self.temperatures is None else self.temperatures[indices],
            [self.names[index] for index in indices],
        )


def default_names(dates: Sequence[dt.date]) -> tuple[str, ...]:
    """ISO dates; a second image of one date gets "_2". Images without dates are numbered."""
    if NO_DATE in dates:
        return tuple(f"image {number}" for number in range(1, len(dates) + 1))
    seen: Counter[str] = Counter()
    names = []
    for date in dates:
        text = date.isoformat()
        seen[text] += 1
        names.append(text if seen[text] == 1 else f"{text}_{seen[text]}")
    return tuple(names)
