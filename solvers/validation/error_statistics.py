"""Statistics of height errors (estimate minus truth)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Makes the MAD of normal errors equal their standard deviation.
NORMAL_MAD = 1.4826


class Accuracy(NamedTuple):
    """In metres. `sd` is the sample SD, and NaN for one error; `mad` is about the median."""

    min: float
    max: float
    mean: float
    median: float
    sd: float
    mad: float
    nmad: float
    rmse: float


def accuracy(errors: np.ndarray) -> Accuracy:
    median = np.median(errors)
    mad = np.median(np.abs(errors - median))
    sd = errors.std(ddof=1) if len(errors) > 1 else np.nan
    rmse = np.sqrt(np.mean(errors**2))
    values = (errors.min(), errors.max(), errors.mean(), median, sd, mad, NORMAL_MAD * mad, rmse)
    return Accuracy(*map(float, values))
