"""What a set of vertical wavenumbers can resolve."""

from __future__ import annotations

import numpy as np

from ..numerics.phasors import phasors
from .acquisitions import Acquisitions
from .bounds import height_bound
from .graph import Graph
from .lengths import metres

# A lobe this close to the main one is mistaken for it at everyday noise levels.
AMBIGUOUS_LEVEL = 0.85
AMBIGUITY_REACH = 200  # Rayleigh resolutions


def far_baselines(kz: np.ndarray, paired: bool = False) -> np.ndarray:
    """Which few images or pairs lie further from the others than these spread.

    They sharpen the main lobe only by cutting it into lobes that noise cannot tell apart.
    """
    distance = np.abs(kz if paired else kz - np.median(kz))
    order = np.argsort(-distance)
    # One far image is in several pairs, and among few images a wide gap may be chance.
    most, margin = max(1, len(kz) // (5 if paired else 10)), max(1, 14 / len(kz)) ** 1.5
    for count in range(most if len(kz) > 4 else 0, 0, -1):
        far, near = kz[order[:count]], kz[order[count:]]
        low, high = (-np.abs(near).max(), np.abs(near).max()) if paired else (min(near), max(near))
        spread = high if paired else high - low
        if np.maximum(low - far, far - high).min() > margin * spread > 0:
            return np.isin(np.arange(len(kz)), order[:count])
    return np.zeros(len(kz), dtype=bool)


def rayleigh(kz: np.ndarray, paired: bool = False) -> float:
    """The vertical Rayleigh resolution (m), from each image's kz or the pairs' differences.

    With pairs, that of the images is the one that counts, since the cross terms hold their kz.
    `far_baselines` do not count.
    """
    kz = kz[~far_baselines(kz, paired)]
    return float(2 * np.pi / (np.abs(kz).max() if paired else np.ptp(kz)))


def response(kz: np.ndarray, offsets: np.ndarray, paired: bool = False) -> np.ndarray:
    """How much a scatterer looks like one `offsets` metres away, up to 1.

    With `paired`, `kz` holds the pairs' differences, and the common phase is known to be zero.
    """
    total = np.zeros(len(offsets), dtype=complex)
    for part in np.array_split(kz, len(kz) // 256 + 1):
        total += phasors(np.outer(offsets, part)).sum(axis=1)
    return (total.real if paired else np.abs(total)) / len(kz)


def ambiguity(kz: np.ndarray, paired: bool = False) -> float:
    """The height offset of the first lobe that rivals the main one; inf if there is none.

    `far_baselines` do not count.
    """
    kz = kz[~far_baselines(kz, paired)]
    offsets = np.arange(24 * AMBIGUITY_REACH) * rayleigh(kz, paired) / 24
    level = response(kz, offsets, paired)
    middle = level[1:-1]
    lobes = (middle > level[:-2]) & (middle >= level[2:]) & (middle > AMBIGUOUS_LEVEL)
    return float(offsets[1 + lobes.argmax()]) if lobes.any() else np.inf


def describe(acquisitions: Acquisitions, graph: Graph | None = None) -> str:
    """Resolution, ambiguity and precision of all images, or of a graph's pairs, for the log."""
    kz = acquisitions.kz if graph is None else graph.differences(acquisitions.kz)
    paired = graph is not None
    width = rayleigh(acquisitions.kz if graph is None else acquisitions.kz[graph.images])
    repeat = ambiguity(kz, paired)
    reach = f"none within {metres(AMBIGUITY_REACH * rayleigh(kz, paired))}"
    return (
        f"Height resolution (Rayleigh): {metres(width, 4)}. "
        f"Height ambiguity: {metres(repeat) if np.isfinite(repeat) else reach}. "
        "Height precision of one scatterer at 10 dB: "
        f"{metres(height_bound(acquisitions, 10, graph=graph), 2)}."
    )
