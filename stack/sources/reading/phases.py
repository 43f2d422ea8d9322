"""Rasters of wrapped or unwrapped phase, and telling them from what is no phase."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.fields import Field
from ...storage.grid import Grid, Window
from ...storage.rasters import open_raster
from ...tables.columns import LENGTH, unit_word
from .catalogue import Band, patches

# Fewer samples than this say nothing of one raster by itself.
ENOUGH = 100
# Radians. Any real scene's phase varies by more; its displacement in metres hardly does.
LEAST_SPAN = 0.5
# A displacement in metres is λ/4π of its phase, which is 2 % in L band.
METRES_SHARE = 0.03


def phasors(phases: np.ndarray) -> np.ndarray:
    """exp(j·phase), and 0 where processors mark no data: by NaN or by exactly 0."""
    has_data = np.isfinite(phases) & (phases != 0)
    return (has_data * np.exp(1j * np.where(has_data, phases, 0))).astype(np.complex64)


def as_phasors(
    phases: Field, bands: Sequence[Band], grid: Grid, is_paired: bool, monitor: Monitor
) -> Field:
    """Complex layers of size 1 from `phases`, which has a layer in radians for each band."""
    samples = np.stack([phases(window) for window in patches(grid)], axis=1)
    samples[samples == 0] = np.nan
    _check(samples, bands)
    # Among images, the phases count from one whose own are all 0.
    blank = np.flatnonzero(np.isnan(samples).all(axis=(1, 2, 3)))
    reference = list(blank) if len(blank) == 1 and not is_paired else []
    kind = "interferograms' phases" if is_paired else "images' phases"
    monitor.info(f"The rasters are real-valued, and are taken as the {kind} in radians.")

    def read(window: Window) -> np.ndarray:
        radians = phases(window)
        values = phasors(radians)
        for layer in reference:
            values[layer, (radians[layer] == 0) & values.any(axis=0)] = 1
        return values

    return read


def _check(samples: np.ndarray, bands: Sequence[Band]) -> None:
    """`samples` is (bands, patches, rows, cols), with NaN for no data."""
    judged = {n: layer for n, layer in enumerate(samples) if np.isfinite(layer).sum() > 1}
    spans = {n: np.nanmax(layer) - np.nanmin(layer) for n, layer in judged.items()}
    judged = {n: layer for n, layer in judged.items() if spans[n]}
    if not judged:
        return
    usual = np.median([spans[n] for n in judged])
    kinds = {n: _kind(layer, spans[n] / usual) for n, layer in judged.items()}
    is_small = max(np.nanmax(np.abs(layer)) for layer in judged.values()) < 1 and usual < LEAST_SPAN
    # Averaged amplitudes are smoother, but all at one level, which unwrapped phases are not.
    levels = [abs(np.nanmedian(layer)) for layer in judged.values()]
    roughness = 0.02 if max(levels) < 2 * min(levels) else 0.1
    are_amplitudes = all(_could_be_amplitude(layer, roughness) for layer in judged.values())
    for n, layer in judged.items():
        band = bands[n]
        is_enough = np.isfinite(layer).sum() >= ENOUGH or all(kinds.values())
        kind = _stated_kind(band) or (kinds[n] if is_enough else "")
        kind = kind or ("a displacement in metres" if is_small else "")
        if kind or are_amplitudes:
            raise SartomoError(
                f"Band {band.number} of {band.path} is real-valued but no phase: with values from "
                f"{np.nanmin(layer):.3g} to {np.nanmax(layer):.3g}, it looks like "
                f"{kind or 'an amplitude'}. Give phases in radians or complex images, or name the "
                "Q part in a column 'q_file' or 'q_band'."
            )


def _stated_kind(band: Band) -> str:
    dataset = open_raster(band.path)
    units = dataset.GetRasterBand(band.number).GetUnitType(), dataset.GetMetadataItem("DATA_UNITS")
    return next((f"a length in {unit}" for unit in units if unit_word(unit or "") in LENGTH), "")


def _usual_step(layer: np.ndarray) -> float:
    """Between neighbours. It stays below π for any phase, even for wrapped noise."""
    steps = np.abs(np.concatenate([np.diff(layer, axis=axis).ravel() for axis in (1, 2)]))
    return float(np.nanmedian(steps)) if np.isfinite(steps).any() else 0.0


def _kind(layer: np.ndarray, share_of_usual_span: float) -> str:
    """What one raster plainly is, if not a phase."""
    values = layer[np.isfinite(layer)]
    low, high, step = values.min(), values.max(), _usual_step(layer)
    if low >= 0 and LEAST_SPAN < high <= 1:
        return "a coherence"
    if (values == np.rint(values)).all():
        return "whole numbers that code something else"
    if (low < -170 and 170 < high <= 180 and low >= -180) or (0 <= low < 10 and 350 < high <= 360):
        return "degrees" if step > 1 else ""
    if step > 2 * np.pi or (low >= 0 and step > np.pi):
        return "an amplitude" if low >= 0 else "one part of a complex image"
    if share_of_usual_span < METRES_SHARE and max(-low, high) < LEAST_SPAN:
        return "a displacement in metres"
    return ""


def _could_be_amplitude(layer: np.ndarray, roughness: float) -> bool:
    """Rough and of one sign, as speckle is on a linear scale and in dB, yet not from 0 to 2π."""
    values = layer[np.isfinite(layer)]
    is_wrapped = values.min() >= 0 and 0.97 < values.max() / (2 * np.pi) < 1.0001
    is_rough = _usual_step(layer) > roughness * abs(np.median(values))
    return is_rough and not is_wrapped and (values.min() >= 0 or np.mean(values < -np.pi) > 0.7)
