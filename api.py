"""The array API, which needs neither QGIS nor GDAL (docs/python.md)."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .solvers.errors import SartomoError
from .solvers.geometry.acquisitions import Acquisitions
from .solvers.geometry.graph import Graph
from .solvers.geometry.motion import AUTO_MOTION, Motion
from .solvers.geometry.strategies import STRATEGIES
from .solvers.inversion.inverter import Inversion
from .solvers.inversion.scatterers import joined
from .solvers.inversion.settings import Settings, from_parameters, to_parameters
from .solvers.inversion.survey import SURVEYED, steadiest

LOOKS_AT_ONCE = 16_384


def invert(
    images: Any,
    kz: Any,
    pairs: str | Sequence[Sequence[int]] | None = None,
    *,
    dates: Sequence[dt.date | str] | None = None,
    wavelength: float | None = None,
    temperatures: Sequence[float] | None = None,
    **settings: Any,
) -> dict[str, np.ndarray]:
    """Find the scatterers in flattened, calibrated complex images.

    A scatterer at height h (m) adds γ·exp(+j·kz·h) to an image.

    images: complex, (images, looks) or (images, rows, cols). 0 and NaN are no data.
    kz: rad/m, (images,) or shaped like `images`.
    pairs: (reference, secondary) image indices, or a strategy of `sartomo:buildgraph`, such as
        "Chain". Without pairs, all images are one single-master stack.
    dates, wavelength (m), temperatures (°C): for motion. Without dates, the images are taken to be
        in order of time.
    settings: the parameters of `sartomo:invert` in lower case, such as `method`, `height_min`,
        `max_scatterers`, `motion` or `false_alarm`.

    Returns the columns of a table with a row per scatterer: `look` (or `row` and `col`), and the
    fields of `sartomo:invert`'s output. Raises `SartomoError` for bad input.
    """
    values, kz = np.asarray(images), np.asarray(kz, dtype=float)
    if not np.iscomplexobj(values) or values.ndim not in (2, 3) or not values.size:
        raise SartomoError(
            f"images is {values.dtype} of shape {values.shape}. Give complex values, shaped "
            "(images, looks) or (images, rows, cols)."
        )
    if kz.shape not in (values.shape[:1], values.shape):
        raise SartomoError(f"kz has shape {kz.shape}. Give {values.shape[:1]} or {values.shape}.")
    chosen = _settings(settings)
    if dates is None:
        if chosen.motion.model not in ("None", AUTO_MOTION):
            raise SartomoError("Motion needs the images' dates. Give them as `dates`.")
        chosen = replace(chosen, motion=Motion("None"))
    looks, own_kz = values.reshape(len(values), -1), kz.reshape(len(values), -1)
    samples = own_kz[:, np.isfinite(own_kz).all(axis=0)]
    samples = samples[:, :: samples.shape[1] // 1000 + 1]
    if not samples.size:
        raise SartomoError("kz is not finite. Give each image its vertical wavenumber.")
    acquisitions = Acquisitions(
        samples.mean(axis=1),
        _dates(dates, len(values)),
        wavelength,
        None if temperatures is None else np.asarray(temperatures),
    )
    inversion = Inversion(acquisitions, _graph(pairs, acquisitions), chosen, kz_samples=samples)
    spread = np.arange(0, looks.shape[1], looks.shape[1] // SURVEYED + 1)
    sample = spread[steadiest(looks[:, spread])]
    survey = inversion.survey_of(looks[:, sample], own_kz[:, sample] if kz.ndim > 1 else None)
    inversion = inversion.given(survey)
    for warning in inversion.warnings:
        warnings.warn(warning, stacklevel=2)
    tables = []
    for start in range(0, looks.shape[1], LOOKS_AT_ONCE):
        part = slice(start, start + LOOKS_AT_ONCE)
        table = inversion(looks[:, part], own_kz[:, part] if kz.ndim > 1 else None).scatterers
        tables.append({**table, "look": start + table["look"]})
    table = joined(tables)
    place = {"look": table["look"]}
    if values.ndim == 3:
        place = dict(zip(("row", "col"), np.divmod(table["look"], values.shape[2])))
    return {**place, **{name: table[name] for name in inversion.columns}}


def _settings(given: dict[str, Any]) -> Settings:
    known = [name.lower() for name in to_parameters(Settings())]
    if unknown := sorted(set(given) - set(known)):
        raise SartomoError(f"Unknown setting '{unknown[0]}'. There are: {', '.join(known)}.")
    return from_parameters({name.upper(): value for name, value in given.items()})


def _dates(dates: Sequence[dt.date | str] | None, count: int) -> list[dt.date]:
    if dates is None:
        return [dt.date.fromordinal(day + 1) for day in range(count)]
    try:
        parsed = [dt.date.fromisoformat(str(date)[:10]) for date in dates]
    except ValueError as error:
        raise SartomoError(f"{error}. Give dates, or texts such as 2016-06-14.") from None
    if len(parsed) != count:
        raise SartomoError(f"There are {len(parsed)} dates for {count} images.")
    return parsed


def _graph(pairs: str | Sequence[Sequence[int]] | None, images: Acquisitions) -> Graph | None:
    if not isinstance(pairs, str):
        return (
            None if pairs is None else Graph.of(pairs, [f"image {n}" for n in range(len(images))])
        )
    if pairs not in STRATEGIES:
        raise SartomoError(f"Unknown strategy '{pairs}'. Choose from: {', '.join(STRATEGIES)}.")
    return STRATEGIES[pairs](images)
