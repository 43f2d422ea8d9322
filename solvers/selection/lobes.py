"""Telling the peak of a point response from its ghosts: the rest of its main lobe, and side lobes.

A side lobe is a weak copy of its peak in every image. So a local maximum is a ghost if it is no
brighter than the side lobes of nearby peaks can be, and those peaks explain much of it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# How far side lobes are followed, in pixels.
REACH = 64
# No sample of a side lobe is above this share of the peak's brightest sample.
HIGHEST = 0.35
EXPLAINED = 0.4
# Lobes of many far peaks add up, so they count down to this share of a point. Near peaks need twice
# that, since true neighbours often stand at one height and then look alike.
LEAST_LEVEL, NEAR = 0.25, 8
# No phases show a point that is dimmer than this, in units of the background.
FAINTEST = 0.4
BRIGHTEST = 200
PAIRS_AT_ONCE = 20_000


def local_maxima(amplitude: np.ndarray) -> np.ndarray:
    """Pixels brighter than their four neighbours. Of two equal ones, the first counts."""
    padded = np.pad(amplitude, 1)
    return (
        (amplitude > padded[:-2, 1:-1])
        & (amplitude >= padded[2:, 1:-1])
        & (amplitude > padded[1:-1, :-2])
        & (amplitude >= padded[1:-1, 2:])
    )


class Peaks(NamedTuple):
    """What bright peaks show of the point response. The last two are (peaks, 2): down, across."""

    amplitude: np.ndarray
    # The two neighbours' mean amplitude as a share of the peak's.
    shoulder: np.ndarray
    # Neighbours within one response are in phase or opposed, and separate scatterers have any
    # phase. So only for the former do these doubled phasors add up over many peaks.
    kinship: np.ndarray


def brightest_peaks(amplitude: np.ndarray, values: np.ndarray) -> Peaks:
    """Of (bands, rows, cols) `values` with this mean amplitude."""
    pixels = np.argwhere(local_maxima(amplitude)[1:-1, 1:-1]) + 1
    rows, cols = pixels[np.argsort(-amplitude[tuple(pixels.T)])[:BRIGHTEST]].T
    around = rows[:, None, None] + [[-1, 1], [0, 0]], cols[:, None, None] + [[0, 0], [-1, 1]]
    centre, beside = values[:, rows, cols, None, None], values[(slice(None), *around)]
    size = np.linalg.norm(centre, axis=0) * np.linalg.norm(beside, axis=0)
    match = (centre.conj() * beside).sum(axis=0) / np.where(size > 0, size, 1)
    peak = amplitude[rows, cols]
    return Peaks(peak, amplitude[around].mean(axis=2) / peak[:, None], (match**2).mean(axis=2))


def lobe_decay(shoulder: np.ndarray) -> np.ndarray:
    """c such that side lobes stay below c / (pixels − ½) of a peak with these shoulders.

    It is that of an unweighted response, since weighting widens the peak and lowers the lobes.
    """
    widths = np.linspace(1.2, 8, 70)
    levels = (np.sinc(0.75 / widths) + abs(np.sinc(1.25 / widths))) / (2 * np.sinc(0.25 / widths))
    width = np.interp(shoulder, np.maximum.accumulate(levels), widths)
    return width / np.pi / np.sinc(0.5 / width)


def in_far_lobes(amplitude: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """The rows and columns whose peaks have lobes past `REACH` that could pass for dim points.

    `amplitude` (rows, cols) is in units of the background.
    """
    down, across = (amplitude.max(axis, keepdims=True) * decay[axis] / REACH for axis in (0, 1))
    return np.maximum(down, across) > FAINTEST


def side_lobes(
    pixels: np.ndarray,
    amplitude: np.ndarray,
    looks: np.ndarray,
    decay: np.ndarray,
    coherent: np.ndarray,
    is_asked: np.ndarray,
) -> np.ndarray:
    """Which local maxima are lobes, from `pixels` (points, 2) and `looks` (points, bands).

    `amplitude` is in units of the background. `coherent` is the share of a dim point's power that
    is not noise, and 1 for a bright one. Points that are not `is_asked` only cast lobes.
    """
    explained, reachable = np.zeros((2, len(pixels)))
    looks = looks / np.linalg.norm(looks, axis=1, keepdims=True)
    signal = np.sqrt(
        np.where(coherent < 1, coherent * amplitude**2, np.maximum(amplitude**2 - 1, 1))
    )
    for source, target, level in _lobe_levels(pixels, signal, decay, np.flatnonzero(is_asked)):
        match = np.abs((looks[source].conj() * looks[target]).sum(axis=1)) ** 2
        # Unrelated looks explain one part in `bands` by chance.
        explained += np.bincount(target, match - 1 / looks.shape[1], len(pixels))
        reachable += np.bincount(target, level**2, len(pixels))
    is_lobe = (explained > EXPLAINED) & (reachable >= 1)
    # Lobes are so many among the dim points that any likeness to a peak counts against one.
    return np.where(coherent < 1, explained > EXPLAINED * coherent / 4, is_lobe)


def _lobe_levels(
    pixels: np.ndarray, signal: np.ndarray, decay: np.ndarray, asked: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of peaks, points within their lobes, and the highest lobe as a share of the point."""
    from scipy.spatial import cKDTree

    if not len(asked):
        return
    tree, relative = cKDTree(pixels[asked]), signal / (LEAST_LEVEL * signal.min())
    distance = np.arange(REACH + 1) - 0.5
    envelope = np.minimum(np.outer(*(c / np.maximum(distance, c) for c in decay)), HIGHEST)
    least = LEAST_LEVEL * (1 + (np.maximum.outer(distance, distance) < NEAR))
    # Only bright peaks reach far, so search in classes of reach.
    reach = np.minimum(decay.max() * relative + 0.5, REACH)
    classes = np.where(HIGHEST * relative >= 1, np.ceil(np.log2(reach)), 0)
    for exponent in np.unique(classes[classes > 0]):
        members = np.flatnonzero(classes == exponent)
        for sources in np.array_split(members, int(len(members) * 4**exponent / 1e6) + 1):
            near = cKDTree(pixels[sources]).sparse_distance_matrix(
                tree, 2**exponent, p=np.inf, output_type="ndarray"
            )
            source, target = sources[near["i"]], asked[near["j"]]
            down, across = (np.abs(axis[target] - axis[source]) for axis in pixels.T)
            level = envelope[down, across] * signal[source] / signal[target]
            pairs = np.flatnonzero(level >= least[down, across])
            for batch in np.array_split(pairs, len(pairs) // PAIRS_AT_ONCE + 1):
                yield source[batch], target[batch], level[batch]
