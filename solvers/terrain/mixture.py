"""Which points lie on a surface, when others stand on it and a few are anywhere."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

LEAST_ROUGHNESS = 0.05  # m
# How far wrong heights stray, and the least that buildings rise on average (m).
STRAY, LEAST_RISE = 25.0, 5.0


@dataclass
class Mixture:
    """The density of a point's height r above the ground, with σ² = stdev² + roughness²:

    shares · [N(r; 0, σ²), Φ(r/σ)·e^(−u)/rise, u·e^(−u)/rise, e^(−|r|/STRAY)/(2·STRAY)]

    for ground, facades, roofs and outliers, where u = max(r, 0)/rise. The second term holds the
    facades' feet, blurred by noise, so these do not lift a surface that is fitted with `weigh`.
    """

    roughness: float
    rise: float = 12.0
    shares: np.ndarray = field(default_factory=lambda: np.array([0.3, 0.35, 0.3, 0.05]))

    def settle(self, above: np.ndarray, stdev: np.ndarray) -> float:
        """How much higher the whole surface belongs. EM is slow, so it runs ahead on a sample."""
        stride, offset = len(above) // 5000 | 1, 0.0
        above, stdev = above[::stride], stdev[::stride]
        for _ in range(3):
            offset = float(np.average(above, weights=self.weigh(above - offset, stdev)))
        return offset

    def weigh(self, above: np.ndarray, stdev: np.ndarray) -> np.ndarray:
        """Each point's chance to be ground, over σ². Also one EM step for the parameters."""
        above, noise = above.astype(np.float32), np.square(stdev, dtype=np.float32)
        variance = noise + np.float32(self.roughness**2)
        sigma = np.sqrt(variance)
        scaled = np.clip(above / sigma, -10, 10)
        ground, facade, roof, stray = self.shares.tolist()
        # What rises no more than the noise cannot be told from the ground.
        self.rise = max(
            self.rise, LEAST_RISE, 2.5 * float(np.median(sigma[:: len(sigma) // 999 | 1]))
        )
        up = np.clip(above / self.rise, 0, 30)
        built = np.exp(-up) / self.rise
        chances = np.array(
            [
                ground * bell(scaled) / sigma,
                facade * built * ramp(scaled),
                roof * built * up,
                stray / (2 * STRAY) * np.exp(-np.minimum(np.abs(above) / STRAY, 20)),
            ]
        )
        chances /= chances.sum(axis=0)
        weights = (chances[0] / variance).astype(float)
        self.shares = np.maximum(chances.mean(axis=1, dtype=float), [0.02, 0.01, 0.01, 0.005])
        rise = (chances[1] + chances[2]) @ above / (chances[1].sum() + 2 * chances[2].sum() + 1)
        self.rise = float(rise)
        # Below the surface there is nothing but noise.
        scoring = weights / variance * np.where(above < 0, 1, 0.01)
        excess = scoring @ (np.square(above) - noise) / scoring.sum()
        self.roughness = float(np.sqrt(max(excess, LEAST_ROUGHNESS**2)))
        return weights


def bell(scaled: np.ndarray) -> np.ndarray:
    """The standard normal density."""
    return 0.39894 * np.exp(-0.5 * np.minimum(np.square(scaled), 100))


def ramp(scaled: np.ndarray) -> np.ndarray:
    """The standard normal distribution to within 0.01, at a fraction of its cost."""
    return 1 / (1 + np.exp(-1.702 * np.clip(scaled, -20, 20)))


def spread(values: np.ndarray) -> float:
    """A standard deviation that outliers do not inflate."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
