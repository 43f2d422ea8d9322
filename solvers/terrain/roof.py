"""One building's height H, from the heights of its points.

A point is ground, roof N(H, scatter²), facade (uniform from 0 to H, blurred likewise) or an
outlier. So the highest point decides nothing alone, and a facade without a roof gets an error bar
that follows its density.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .mixture import bell, ramp

LOWEST = 2.0  # m
# Wrong points, for each point and metre of height.
OUTLIERS = 5e-4
# The roof's share of the points that are not ground: those that walls may have, and that within.
ROOF_SHARES, INNER_ROOF_SHARE = np.array([0.002, 0.15, 0.5], dtype=np.float32), 0.85
LEAST_POINTS, MOST_POINTS, MOST_STEPS = 4, 2000, 300
# An error bar over this share of the height, and over this many metres, is too little evidence.
MOST_DOUBT, LEAST_DOUBT = 0.2, 1.0


class Members(NamedTuple):
    """A building's points. `z` counts from its base, and `above` from the ground under each."""

    z: np.ndarray
    above: np.ndarray
    scatter: np.ndarray
    is_inner: np.ndarray

    @property
    def raised(self) -> np.ndarray:
        """The z of those that are clearly not ground."""
        return self.z[self.above > np.maximum(2.5 * self.scatter, LOWEST / 2)]


def roof_height(points: Members, prior: np.ndarray) -> tuple[float, float, int]:
    """The posterior median of H and its error bar, or NaN, and the count of points behind it.

    `prior` is the chance of each of `ROOF_SHARES`.
    """
    raised = points.raised
    if len(raised) < LEAST_POINTS:
        return np.nan, np.nan, len(raised)
    edges, beliefs = _posterior(points, len(raised))
    usual = float(points.scatter.mean())
    total = np.append(0, (prior @ beliefs).cumsum())
    lower, height, upper = np.interp([0.025, 0.5, 0.975], total / total[-1], edges)
    # However many points there are, the model is only roughly right.
    stdev = np.hypot(max(upper - height, height - lower) / 1.96, usual / 4)
    behind = int(np.count_nonzero(raised < height + 3 * usual))
    if behind < LEAST_POINTS or height < edges[1] or stdev > max(LEAST_DOUBT, MOST_DOUBT * height):
        return np.nan, np.nan, behind
    return height, stdev, behind


def roof_prior(buildings: list[Members]) -> np.ndarray:
    """How often the walls' points have each of `ROOF_SHARES`: some sensors hardly see roofs."""
    counts = [len(points.raised) for points in buildings]
    evidence = [_posterior(p, n)[1].sum(axis=1) for p, n in zip(buildings, counts) if n]
    prior = np.ones(len(ROOF_SHARES))
    for _ in range(20):
        chances = prior * np.reshape(evidence, (-1, len(prior)))
        prior = 1 + (chances / chances.sum(axis=1, keepdims=True)).sum(axis=0)
    return prior / prior.sum()


def _posterior(points: Members, raised: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of steps in H, and (roof shares, steps) of likelihood / H, up to a factor."""
    if len(points.z) > MOST_POINTS:
        chosen = np.random.default_rng(0).choice(len(points.z), MOST_POINTS, replace=False)
        points = Members(*(column[chosen] for column in points))
    z, above, scatter, is_inner = points
    usual = float(scatter.mean())
    low = max(LOWEST, 1.5 * usual)
    high = max(float(z.max()), low) * (1 + 4 / raised) + 3 * usual
    step = max(usual / 2, (high - low) / MOST_STEPS)
    heights = np.arange(low, high, step, dtype=np.float32)[:, None]
    scatter = np.maximum(scatter, np.float32(step))

    # 84 % of the ground's points lie from 3 error bars below it to 1 above, and little else does.
    zone = is_inner.astype(np.intp)
    lows = np.bincount(zone, np.abs(above + scatter) < 2 * scatter, 2) / 0.84
    ground = np.minimum((lows + 0.5) / (np.bincount(zone, minlength=2) + 1), 0.95)[zone]
    own = 1 - ground
    other = ground * bell(above / scatter) / scatter + OUTLIERS
    scaled = (heights - z) / scatter
    facade = ramp(scaled) * (own * ramp(above / scatter)).astype(np.float32) / heights
    roof = bell(scaled) * (own / scatter).astype(np.float32)
    shares = np.where(is_inner, np.float32(INNER_ROOF_SHARE), ROOF_SHARES[:, None])[:, None]
    logs = np.log(facade + other.astype(np.float32) + shares * (roof - facade)).sum(axis=2)
    edges = low + step * (np.arange(len(heights) + 1) - 0.5)
    return edges, np.exp(np.maximum(logs - logs.max(), -50)) / heights[:, 0]
