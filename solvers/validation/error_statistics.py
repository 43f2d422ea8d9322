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
    # There may be many millions, so one copy serves for all.
    work = errors - errors.mean()
    sd = np.sqrt(work @ work / (len(errors) - 1)) if len(errors) > 1 else np.nan
    work[:] = errors
    median = np.median(work, overwrite_input=True)
    mad = np.median(np.abs(np.subtract(work, median, out=work), out=work), overwrite_input=True)
    rmse = np.sqrt(errors @ errors / len(errors))
    values = (errors.min(), errors.max(), errors.mean(), median, sd, mad, NORMAL_MAD * mad, rmse)
    return Accuracy(*map(float, values))
