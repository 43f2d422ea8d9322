"""Multi-look estimators: power against height, from the covariance of neighbouring pixels.

With the sample covariance R of N images and the steering vector a = exp(+j·kz·h):

- Beamforming: aᴴ R a / N²
- Capon: 1 / (aᴴ (R + δI)⁻¹ a), where δ is the loading times the mean power
- MUSIC: N / (N − ‖Eᴴ a‖²), where E holds the strongest eigenvectors of R

The first two give a lone layer's power at its height. MUSIC's values are no power.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import SartomoError
from ..geometry.acquisitions import MIN_ACQUISITIONS
from ..numerics.blas import product
from ..numerics.phasors import phasors

METHODS = ("Beamforming", "Capon", "MUSIC")
# In single precision, a share of the power below this is rounding error.
FLOOR = 1e-5


@dataclass(frozen=True)
class Spectrum:
    """An estimator and its settings. `window` is the side of the averaged square, in pixels."""

    method: str = "Capon"
    window: int = 7
    loading: float = 0.02
    layers: int = 2

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise SartomoError(f"Unknown method '{self.method}'. Choose from {', '.join(METHODS)}.")
        if self.window < 1 or self.window % 2 == 0:
            raise SartomoError(
                f"A window of {self.window} pixels has no centre. Give an odd number, such as 7."
            )

    def __call__(self, samples: np.ndarray, kz: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """(pixels, heights) from each pixel's window, (pixels, images, samples), with 0 as no data.

        `kz` is (pixels or 1, images). A pixel with too few images gives NaN.
        """
        covariance, has_image, _, power = covariances(samples)
        usable = has_image.any(axis=1, keepdims=True)
        images = (has_image | ~usable).sum(axis=1, dtype=np.float32)[:, None]
        steering = phasors(kz.astype(np.float32)[:, :, None] * heights.astype(np.float32))
        if not has_image.all():
            steering = steering * (has_image | ~usable)[:, :, None]
        if self.method == "Beamforming":
            profiles = power * _inner(steering, _steered(covariance, steering)).clip(0) / images**2
        elif self.method == "Capon":
            covariance += np.float32(self.loading) * np.eye(samples.shape[1], dtype=np.float32)
            profiles = power / _inner(steering, _steered(np.linalg.inv(covariance), steering))
        else:
            signal = _steered(_adjoint(_strongest(covariance, self.layers)), steering)
            profiles = 1 / np.maximum(1 - _inner(signal, signal) / images, FLOOR)
            usable &= images > self.layers
        return np.where(usable, profiles, np.nan).astype(np.float32)


def covariances(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's covariance at a mean power of 1, its images, its looks and its mean power.

    A pixel uses the images that it has itself, as the middle sample, and the neighbours that have
    all of those. With too few it gets none, and white noise so that no batched solve fails.
    """
    samples, has_image, looks = _complete(samples)
    images = has_image.sum(axis=1, dtype=np.float32)[:, None]
    covariance = samples @ _adjoint(samples)
    total = np.trace(covariance, axis1=1, axis2=2).real[:, None]
    usable = (images >= MIN_ACQUISITIONS) & (total > 0)
    power = np.where(usable, total / images.clip(1), 1)
    covariance /= power[:, :, None]
    covariance[~usable[:, 0]] = np.eye(samples.shape[1])
    return covariance, has_image & usable, looks, power / looks


def _steered(matrices: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """One large product, where all pixels share their steering."""
    return product(matrices, steering[0] if len(steering) == 1 else steering)


def _complete(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples that count, each pixel's images, and its number of samples."""
    present = samples != 0
    has_image = present[:, :, samples.shape[2] // 2]
    if present.all():
        return samples, has_image, np.full((1, 1), samples.shape[2], dtype=np.float32)
    complete = (present | ~has_image[:, :, None]).all(axis=1)
    samples = samples * (has_image[:, :, None] & complete[:, None])
    return samples, has_image, complete.sum(axis=1, dtype=np.float32)[:, None]


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re(xᴴ y) for each column."""
    parts = np.einsum("...nh,...nh->...h", first.view(np.float32), second.view(np.float32))
    return parts[:, ::2] + parts[:, 1::2]


def _strongest(covariance: np.ndarray, count: int) -> np.ndarray:
    """Eigenvectors as columns. Those without power point anywhere, and so are zeroed."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, :, -count:] * (values[:, -count:] > FLOOR * values[:, -1:])[:, None]


def peak_heights(profiles: np.ndarray, heights: np.ndarray, sharp: bool) -> np.ndarray:
    """Where each of (pixels, heights) is largest, between the evenly spaced heights.

    A parabola fits beamforming's peak, and the reciprocal of Capon's and MUSIC's `sharp` ones.
    """
    best = np.nan_to_num(profiles).argmax(axis=1)
    around = np.clip(best[:, None] + [-1, 0, 1], 0, len(heights) - 1)
    values = np.take_along_axis(profiles, around, axis=1).astype(float)
    below, top, above = (-1 / values if sharp else values).T
    bend = 2 * top - below - above
    is_inner = (best > 0) & (best < len(heights) - 1) & (bend > 0)
    shift = (above - below) / np.where(is_inner, 2 * bend, np.inf)
    return heights[best] + shift * (heights[1] - heights[0])
