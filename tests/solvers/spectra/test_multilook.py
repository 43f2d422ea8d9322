import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartomo.solvers.spectra.multilook import METHODS, Spectrum, peak_heights

HEIGHTS = np.linspace(-20, 20, 41)


def plain_profile(spectrum, samples, kz):
    """One pixel, by the textbook formulas in double precision."""
    has = samples[:, samples.shape[1] // 2] != 0
    samples, kz = samples[has].astype(complex), kz[has]
    samples = samples[:, samples.all(axis=0)]
    count = len(kz)
    covariance = samples @ samples.conj().T / samples.shape[1]
    loaded = covariance + spectrum.loading * np.trace(covariance).real / count * np.eye(count)
    noise = np.linalg.svd(covariance)[0][:, min(spectrum.layers, samples.shape[1]) :]
    formula = {
        "Beamforming": lambda a: np.vdot(a, covariance @ a).real / count**2,
        "Capon": lambda a: 1 / np.vdot(a, np.linalg.solve(loaded, a)).real,
        "MUSIC": lambda a: count / np.linalg.norm(noise.conj().T @ a) ** 2,
    }[spectrum.method]
    return [formula(np.exp(1j * kz * height)) for height in HEIGHTS]


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from(METHODS),
    st.sampled_from([1, 3, 5]),
    st.sampled_from([1e-6, 1, 3e4]),
    st.booleans(),
)
def test_batches_equal_the_plain_formulas_at_any_scale(seed, method, window, scale, gaps):
    rng = np.random.default_rng(seed)
    samples = (scale * rng.normal(size=(4, 9, window**2, 2)) @ [1, 1j]).astype(np.complex64)
    if gaps:
        samples[:, :3][rng.random(samples[:, :3].shape) < 0.2] = 0
    kz, spectrum = rng.uniform(-0.3, 0.3, (4, 9)), Spectrum(method, window)
    expected = [plain_profile(spectrum, *pixel) for pixel in zip(samples, kz)]
    np.testing.assert_allclose(
        spectrum(samples, kz, HEIGHTS),
        expected,
        rtol=5e-3,
        atol=1e-6 * scale**2 * (method == "Beamforming"),
    )


@pytest.mark.parametrize("method", METHODS)
def test_peaks_lie_between_the_steps_and_empty_pixels_have_none(method):
    kz, true = np.linspace(0, 0.4, 9), np.array([-7.3, 0.45, 11.8, 22, 0])
    samples = np.repeat(np.exp(1j * np.outer(true, kz))[:, :, None], 9, axis=2).astype("complex64")
    samples[-1, 2:] = 0
    profiles = Spectrum(method, 3)(samples, kz[None], HEIGHTS)
    peaks = peak_heights(profiles, HEIGHTS, sharp=method != "Beamforming")
    np.testing.assert_allclose(peaks, [-7.3, 0.45, 11.8, 20, np.nan], atol=0.01)
