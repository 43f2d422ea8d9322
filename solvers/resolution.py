"""What a set of vertical wavenumbers can resolve."""

from __future__ import annotations

import numpy as np

# A lobe this close to the main one is mistaken for it at everyday noise levels.
AMBIGUOUS_LEVEL = 0.85
AMBIGUITY_REACH = 200  # Rayleigh resolutions


def rayleigh(kz: np.ndarray) -> float:
    """The vertical Rayleigh resolution, in metres."""
    return float(2 * np.pi / np.ptp(kz))


def response(kz: np.ndarray, offsets: np.ndarray, paired: bool = False) -> np.ndarray:
    """How much a scatterer looks like one `offsets` metres away, up to 1.

    With `paired`, `kz` holds the pairs' differences, and the common phase is known to be zero.
    """
    total = np.zeros(len(offsets), dtype=complex)
    for part in np.array_split(kz, len(kz) // 256 + 1):
        total += np.exp(1j * np.outer(offsets, part)).sum(axis=1)
    return (total.real if paired else np.abs(total)) / len(kz)


def ambiguity(kz: np.ndarray, paired: bool = False) -> float:
    """The height offset of the first lobe that rivals the main one; inf if there is none."""
    width = rayleigh(np.concatenate([kz, -kz]) if paired else kz)
    offsets = np.arange(16 * AMBIGUITY_REACH) * width / 16
    level = response(kz, offsets, paired)
    middle = level[1:-1]
    lobes = (middle > level[:-2]) & (middle >= level[2:]) & (middle > AMBIGUOUS_LEVEL)
    return float(offsets[1 + lobes.argmax()]) if lobes.any() else np.inf


def height_precision(kz: np.ndarray, snr_db: float) -> float:
    """The Cramér–Rao bound (m) for one still scatterer, from all images."""
    return float(1 / np.sqrt(2 * 10 ** (snr_db / 10) * len(kz) * np.var(kz)))


def describe(kz: np.ndarray) -> str:
    """Resolution, ambiguity and precision, for the log."""
    repeat = ambiguity(kz)
    reach = AMBIGUITY_REACH * rayleigh(kz)
    return (
        f"Height resolution (Rayleigh): {rayleigh(kz):.2f} m. Height ambiguity: "
        + (f"{repeat:.0f} m. " if np.isfinite(repeat) else f"none within {reach:.0f} m. ")
        + f"Height precision of one scatterer at 10 dB: {height_precision(kz, 10):.2f} m."
    )
