"""What the simulator does to scatterers on their way into the images."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np

from ..geometry.acquisitions import Acquisitions
from ..geometry.motion import DAYS_PER_YEAR, MOTIONS, Motion
from ..numerics.phasors import phasors
from .city import Scatterers
from .scene import Scene
from .twin import WAVELENGTH, munich_twin

WARMEST_DAY = 200
# By surface: the share of the power that never decorrelates.
LASTING_POWER = np.array([0.2, 0.9, 0.6, 1.0])
# The point response: pixels per resolution cell, its Hamming window, and its reach in pixels.
OVERSAMPLING, HAMMING, REACH = 1.2, 0.8, 8
WAVES = 24


def twin_acquisitions(bistatic: bool) -> Acquisitions:
    """The twin geometry with made-up temperatures; if `bistatic`, with two images a date."""
    twin, rng = munich_twin(), np.random.default_rng(0)
    day = np.array([date.timetuple().tm_yday for date in twin.dates])
    season = 9 + 10 * np.cos(2 * np.pi * (day - WARMEST_DAY) / DAYS_PER_YEAR)
    temperatures = (season + rng.normal(0, 3.5, len(twin))).round(1)
    if not bistatic:
        return replace(twin, temperatures=temperatures)
    across = (rng.uniform(0.03, 0.25, len(twin)) * rng.choice([-1, 1], len(twin))).round(4)
    return Acquisitions(
        np.column_stack([twin.kz, twin.kz + across]).ravel(),
        [date for date in twin.dates for _ in range(2)],
        twin.wavelength,
        np.repeat(temperatures, 2),
    )


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Circular Gaussian noise of unit power."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def turning_points(acquisitions: Acquisitions) -> tuple[dt.date, dt.date]:
    """The first date with the new buildings, and the first after the step."""
    dates = sorted(set(acquisitions.dates))
    return dates[len(dates) // 3], dates[len(dates) // 2]


def noise_levels(acquisitions: Acquisitions, spread: float, rng: np.random.Generator) -> np.ndarray:
    """The noise's amplitude in each image. In dB, its mean is 0 and its deviation `spread`."""
    dates, date_of = np.unique(acquisitions.days, return_inverse=True)
    levels = rng.normal(size=len(dates))
    levels = spread * (levels - levels.mean()) / levels.std()
    return (10 ** (levels[date_of] / 20)).astype(np.float32)


def echoes(
    scatterers: Scatterers, acquisitions: Acquisitions, scene: Scene, rng: np.random.Generator
) -> np.ndarray:
    """(scatterers, images) of unit power, with the phases of their height and motion."""
    axes = Motion(scene.motion, peak_day=WARMEST_DAY).axes(acquisitions)
    if scene.subsidence and "velocity" not in MOTIONS[scene.motion]:
        axes += Motion("Linear").axes(acquisitions)
    start = rng.uniform(-np.pi, np.pi, len(scatterers.row))
    values = [start, scatterers.height, *(getattr(scatterers, axis.name) for axis in axes)]
    rates = [np.ones(len(acquisitions)), acquisitions.kz, *(axis.rates for axis in axes)]
    built, dropped = (acquisitions.days >= day.toordinal() for day in turning_points(acquisitions))
    if scene.step:
        values.append(scatterers.step)
        rates.append(4e-3 * np.pi / WAVELENGTH * dropped)
    signal = phasors(np.array(values, np.float32).T @ np.array(rates, np.float32))
    signal[np.ix_(scatterers.is_new, ~built)] = 0
    if scene.decorrelation:
        fading = complex_noise(signal.shape[::-1], rng)
        memories = np.exp(-np.diff(acquisitions.days) / scene.decorrelation)
        for image, memory in enumerate(memories, 1):
            fading[image] = memory * fading[image - 1] + np.sqrt(1 - memory**2) * fading[image]
        lasting = LASTING_POWER[scatterers.surface, None]
        signal *= np.sqrt(lasting) + np.sqrt(1 - lasting) * fading.T
    return signal


def imperfections(
    count: int, acquisitions: Acquisitions, scene: Scene, rng: np.random.Generator
) -> np.ndarray:
    """(count, images): factors for glint along the baselines, and for a random walk in time."""
    aspect = 2 * (acquisitions.kz - acquisitions.kz.min()) / np.ptp(acquisitions.kz) - 1
    glint = 1 + scene.glint * np.outer(rng.uniform(-1, 1, count), aspect)
    gaps = np.diff(acquisitions.days, prepend=acquisitions.days[0])
    walk = np.cumsum(np.sqrt(gaps) * rng.normal(size=glint.shape), axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    # A walk's variance about its own mean is half its mean squared distance between two dates.
    spread = np.sqrt(np.abs(np.subtract.outer(acquisitions.days, acquisitions.days)).mean() / 2)
    return glint * phasors(scene.drift / spread * walk)


def point_response(pixels: np.ndarray) -> np.ndarray:
    """The band-limited response at these distances from a scatterer; 1 at its peak."""
    cells = pixels / OVERSAMPLING
    return np.sinc(cells) + (1 - HAMMING) / (2 * HAMMING) * (
        np.sinc(cells - 1) + np.sinc(cells + 1)
    )


def focus(rows: np.ndarray, cols: np.ndarray, signal: np.ndarray, size: int) -> np.ndarray:
    """(images, size, size): the point responses of `signal` (scatterers, images) at pixels."""
    from scipy.sparse import csc_matrix

    indices, weights = [], []
    for position in (rows, cols):
        pixels = np.rint(position).astype(np.int32)[:, None] + np.arange(-REACH, REACH + 1)
        inside = (pixels >= 0) & (pixels < size)
        indices.append(pixels * inside)
        weights.append((point_response(pixels - position[:, None]) * inside).astype(np.float32))
    spread = csc_matrix(
        (
            (weights[0][:, :, None] * weights[1][:, None]).ravel(),
            (indices[0][:, :, None] * size + indices[1][:, None]).ravel(),
            np.arange(len(rows) + 1) * (2 * REACH + 1) ** 2,
        ),
        shape=(size * size, len(rows)),
    )
    image = spread @ np.ascontiguousarray(signal, np.complex64).view(np.float32)
    return image.view(np.complex64).T.reshape(-1, size, size)


class Turbulence:
    """A phase screen per date: waves with Kolmogorov's spectrum, and a constant of any size.

    Their lengths run from `shortest` to ten times that, in pixels. Over the scene, each screen
    has the standard deviation `rms`.
    """

    def __init__(
        self,
        acquisitions: Acquisitions,
        shape: tuple[int, int],
        rms: float,
        shortest: float,
        rng: np.random.Generator,
    ) -> None:
        dates, date_of = np.unique(acquisitions.days, return_inverse=True)
        lengths = shortest * np.logspace(0, 1, WAVES)
        heading, start = rng.uniform(0, 2 * np.pi, (2, len(dates), WAVES))[:, date_of]
        self._wavenumbers = 2 * np.pi / lengths * np.array([np.cos(heading), np.sin(heading)])
        self._waves = lengths ** (5 / 6) * np.exp(1j * start)
        self._constant: np.ndarray = np.zeros(len(acquisitions))
        spread = self(*(np.linspace(0, length - 1, 64) for length in shape)).std(axis=(1, 2))
        self._waves *= rms / spread[:, None]
        self._constant = rng.uniform(-np.pi, np.pi, len(dates))[date_of]

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """(images, rows, cols) in radians."""
        down = phasors(self._wavenumbers[0][:, None] * rows[:, None]) * self._waves[:, None]
        across = phasors(self._wavenumbers[1][:, :, None] * cols)
        screens = (down.astype(np.complex64) @ across).real
        return screens + self._constant.astype(np.float32)[:, None, None]
