"""Scenes for measuring calibration and look selection. They share no code with the simulator."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.simulation.twin import munich_twin

RAYLEIGH = 12.66


class Town(NamedTuple):
    """Images without atmosphere, and the truth. `heights` is (2, rows, cols), NaN if absent."""

    images: np.ndarray
    heights: np.ndarray
    stable: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.isfinite(self.heights).sum(axis=0)


def noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def town(size: int, seed: int, stable: float = 0.02, images: Acquisitions | None = None) -> Town:
    """Noise, but for a share of stable singles at 10 dB, and 4 % doubles at 10 dB each.

    The doubles are 0.6 to 1.5 Rayleigh resolutions apart.
    """
    rng, kz = np.random.default_rng(seed), (images or munich_twin()).kz[:, None, None]
    draw, lower = rng.random((size, size)), rng.uniform(-10, 15, (size, size))
    upper = lower + RAYLEIGH * rng.uniform(0.6, 1.5, draw.shape)
    present = np.array([draw < stable + 0.04, draw < 0.04])
    values = noise((len(kz), size, size), rng)
    for height, there in zip((lower, upper), present):
        values += np.sqrt(10) * there * np.exp(1j * (kz * height + 7 * rng.random(draw.shape)))
    return Town(values, np.where(present, [lower, upper], np.nan), present[0] & ~present[1])


def streets(size: int, seed: int, singles: float = 0.08, doubles: float = 0.02) -> Town:
    """These shares of looks on level ground at 0 m, 10 to 24 dB above the noise.

    Half of the singles are on roofs of up to 30 m. A double is the ground and a facade.
    """
    rng, kz, shape = np.random.default_rng(seed), munich_twin().kz[:, None, None], (size, size)
    draw, level = rng.random(shape), rng.uniform(10, 24, shape)
    present = np.array([draw < singles + doubles, draw < doubles])
    on_roof = ~present[1] & (rng.random(shape) < 0.5)
    lower = np.where(on_roof, rng.uniform(3, 30, shape), rng.normal(0, 0.3, shape))
    heights = np.array([lower, RAYLEIGH * rng.uniform(0.8, 1.6, shape)])
    values = noise((len(kz), *shape), rng)
    for height, there in zip(heights, present):
        amplitude = there * 10 ** ((level - rng.uniform(0, 3, shape)) / 20)
        values += amplitude * np.exp(1j * (kz * height + 7 * rng.random(shape)))
    return Town(values, np.where(present, heights, np.nan), present[0] & ~present[1])


def screens(bands: int, size: int, length: float, seed: int, rms: float = 1.5) -> np.ndarray:
    """Phases (rad) with a Gaussian correlation that falls to 1/e at `length` pixels."""
    rng = np.random.default_rng([seed, 1])
    smooth = gaussian_filter(rng.normal(size=(bands, size, size)), (0, length / 2, length / 2))
    smooth -= smooth.mean(axis=(1, 2), keepdims=True)
    smooth *= rms / smooth.std(axis=(1, 2), keepdims=True)
    return smooth + rng.uniform(-np.pi, np.pi, (bands, 1, 1))


def leak(haze: np.ndarray, kz: np.ndarray | None = None) -> np.ndarray:
    """The part of the screens that follows kz, as a height (m). It cannot be removed."""
    kz = munich_twin().kz if kz is None else kz
    return np.tensordot(kz - kz.mean(), haze, 1) / (len(kz) * kz.var())


def detection_rates(truth: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """The shares of singles and of doubles found, both (2, rows, cols) with the lowest first.

    A look is found if it has the right number of scatterers, each within a quarter of the
    resolution of its truth. Errors count from the median error of the five nearest other singles,
    since no calibration can recover the long waves.
    """
    count, errors = np.isfinite(truth).sum(axis=0), heights - truth
    right = count == np.isfinite(heights).sum(axis=0)
    anchors, looks = np.argwhere(right & (count == 1)), np.argwhere(count > 0)
    distance, near = cKDTree(anchors).query(looks, 6)
    near = np.where(distance[:, :1] == 0, near[:, 1:], near[:, :-1])
    errors[:, count > 0] -= np.median(errors[0][tuple(anchors.T)][near], axis=1)
    limit = np.fmin(RAYLEIGH / 4, (truth[1] - truth[0]) / 2)
    found = right & ~(np.abs(errors) > limit).any(axis=0)
    return found[count == 1].mean(), found[count == 2].mean()


def difference_error(truth: np.ndarray, heights: np.ndarray, reach: float) -> float:
    """The RMS error (m) of height differences between singles up to `reach` pixels apart."""
    single = np.isfinite(truth[0] + heights[0]) & np.isnan(truth[1]) & np.isnan(heights[1])
    errors = (heights - truth)[0][single]
    first, second = cKDTree(np.argwhere(single)).query_pairs(reach, output_type="ndarray").T
    return float(np.sqrt(np.mean((errors[first] - errors[second]) ** 2)))


class Targets(NamedTuple):
    images: np.ndarray
    # (targets, 2): row and column, with fractions.
    positions: np.ndarray
    is_double: np.ndarray


def point_targets(
    size: int, seed: int, oversampling: float, hamming: float, doppler: float = 0.0
) -> Targets:
    """Targets of 10 to 40 dB, a third of them doubles, focused through a band-limited spectrum.

    They stand 3 to 25 resolution cells apart. The noise is band-limited too, and `doppler` shifts
    the spectrum along the rows, in cycles per pixel.
    """
    rng, kz = np.random.default_rng(seed), munich_twin().kz
    step = 14 * oversampling
    axis = np.arange(step / 2, size - step / 2, step)
    positions = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    positions += rng.uniform(-5.5, 5.5, positions.shape) * oversampling
    count = len(positions)
    is_double, lower = np.arange(count) % 3 == 0, rng.uniform(-10, 15, count)
    upper = lower + RAYLEIGH * rng.uniform(0.6, 1.5, count)
    echo = np.exp(1j * np.outer(kz, lower)) + is_double * np.exp(
        1j * (np.outer(kz, upper) + 7 * rng.random(count))
    )
    echo /= np.sqrt((np.abs(echo) ** 2).mean(axis=0))
    echo *= 10 ** (rng.uniform(10, 40, count) / 20) * np.exp(7j * rng.random(count))

    frequency = np.fft.fftfreq(size)
    window = hamming + (1 - hamming) * np.cos(2 * np.pi * frequency * oversampling)
    window *= np.abs(frequency) <= 0.5 / oversampling
    down, across = window * np.exp(-2j * np.pi * positions.T[..., None] * frequency) / window.mean()
    spectra = (echo[:, None] * down.T) @ across
    spectra += size * noise(spectra.shape, rng) * np.outer(window, window) / (window**2).mean()
    shift = np.exp(2j * np.pi * doppler * np.arange(size))[:, None]
    return Targets(np.fft.ifft2(spectra) * shift, positions, is_double)


def count_ghosts(positions: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> tuple:
    """Which targets have a look within a pixel, and how many other looks there are."""
    looks = np.column_stack([rows, cols])
    kept = cKDTree(looks).query(positions, p=np.inf)[0] <= 1
    return kept, len(looks) - np.count_nonzero(kept)
