"""What a sample of looks shows of a scene: its motion, its ranges and its noise."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache
from typing import Any, Callable, NamedTuple

import numpy as np

from ..errors import SartomoError
from ..estimators.base import Check
from ..fitting.data_models import FAKE_SINGLE_MASTER
from ..fitting.noise import Noise, estimate_noise
from ..geometry.motion import AUTO_MOTION, MOTIONS
from ..numerics.phasors import unit
from .search import Search
from .strays import Strays, dispersion

# Of so many looks, the steadiest are fitted.
SURVEYED, SAMPLE_SIZE = 65_536, 500
# A look tells something if one scatterer leaves less than this share of its power, and has this
# log-likelihood against noise. A term of motion needs as much against the model without it.
GOOD_FIT = 0.6
EVIDENCE = 12
# A term is kept if it explains so much of the power of `MOVING` of these looks. Less does no harm,
# and passes as drift.
LEAST_EXPLAINED = {"velocity": 0.02, "seasonal": 0.06, "thermal": 0.06}
MOVING = 0.03
LEAST_SEASON = 270  # days
# A range grows if this share of the looks lies beyond it. Fewer are left to `Strays`.
BULK = 0.2
WIDEST = {"height": 3, "velocity": 25}  # times the default
LEAST_FOR_NOISE = 50


class Survey(NamedTuple):
    """Plain values, so that a stack can keep them. The defaults are those of an ideal scene."""

    motion: str = "None"
    reason: str = ""
    # Of a parameter that needs a wider range than the default: its ends, from the default centre.
    ranges: dict[str, list[float]] = {}  # noqa: RUF012
    noise: Noise | None = None

    def to_json(self) -> dict[str, Any]:
        return {**self._asdict(), "noise": self.noise and self.noise._asdict()}

    @classmethod
    def from_json(cls, record: dict[str, Any], images: int) -> Survey:
        """Raises LookupError, TypeError or ValueError if the record is damaged."""
        noise = record["noise"]
        if noise:
            noise = Noise(tuple(map(float, noise["variances"])), float(noise["memory"]))
            if len(noise.variances) != images or not min(*noise.variances, noise.memory) > 0:
                raise ValueError
        ranges = {
            name: [float(low), float(high)] for name, (low, high) in dict(record["ranges"]).items()
        }
        return cls(_model_of(MOTIONS[record["motion"]]), str(record["reason"]), ranges, noise)


class Looks(NamedTuple):
    """Observations (observations, looks) of unit power, with what `Search` takes beside them."""

    observed: np.ndarray
    kz: np.ndarray | None
    typical: np.ndarray | None


class _Singles(NamedTuple):
    """One scatterer fitted to each look."""

    search: Search
    # (parameters, looks), from where the search was centred.
    offsets: np.ndarray
    misfit: np.ndarray
    # (observations, looks), in the scatterer's frame.
    errors: np.ndarray
    spare: np.ndarray

    @property
    def is_good(self) -> np.ndarray:
        evidence = -self.spare / 2 * np.log(self.misfit) - np.log(self.search.lobes)
        return (self.misfit < GOOD_FIT) & (evidence > EVIDENCE)


def steadiest(values: np.ndarray) -> np.ndarray:
    """Which of the looks (bands, looks) to survey. Equally steady ones are drawn from all over."""
    order = np.random.default_rng(0).permutation(values.shape[1])
    usable = np.nan_to_num(values[:, order], posinf=0, neginf=0)
    usable = usable / np.maximum(np.abs(usable).max(axis=0), 1e-30)
    filled = np.count_nonzero(usable, axis=0)
    cost = np.round(dispersion(usable), 2) + (filled < filled.max()) + (2 * filled < len(values))
    return np.sort(order[np.argsort(cost, kind="stable")[:SAMPLE_SIZE]])


def survey(
    search_for: Callable[[str], Search],
    looks: Looks,
    motion: str,
    kept: str | None,
    check: Check,
) -> Survey:
    """`search_for` gives the search for one scatterer with a motion model, or raises.

    `kept` is the motion that calibration kept in the stack; None if it has removed no atmosphere.
    """

    @lru_cache(None)
    def fitted(terms: tuple[str, ...]) -> _Singles | None:
        try:
            search = search_for(_model_of(terms))
        except SartomoError:
            return None
        # A large grid is searched only about the result of the small one.
        aperiodic = tuple(term for term in terms if term == "velocity")
        return _fit(search, looks, fitted(aperiodic) if aperiodic != terms else None, check)

    reason = ""
    if motion == AUTO_MOTION:
        motion, reason = _choose_motion(fitted, MOTIONS[kept or "None"])
    singles = fitted(MOTIONS[motion])
    if singles is None:
        return Survey(motion, reason)
    good, search, noise = singles.is_good, singles.search, None
    alone = good & ~_beats(search, singles.errors.real)
    if np.count_nonzero(alone) >= LEAST_FOR_NOISE and search.model.name != FAKE_SINGLE_MASTER:
        # Screens leave errors in the phase alone, and so do stacks without amplitudes.
        is_uneven = kept is not None or dispersion(looks.observed).max() < 1e-3
        errors = singles.errors.imag[:, alone]
        noise = estimate_noise(search.model, search.acquisitions, search.rates, errors, is_uneven)
    return Survey(motion, reason, _ranges(search, singles.offsets, good), noise)


def _model_of(terms: tuple[str, ...]) -> str:
    return next(name for name, its in MOTIONS.items() if its == terms)


def _fit(search: Search, looks: Looks, about: _Singles | None, check: Check) -> _Singles:
    observed, count = looks.observed, looks.observed.shape[1]
    first = centres = search.centres(looks.typical, count)
    if about:
        centres = first.copy()
        centres[: len(about.offsets)] += about.offsets
    offsets, misfit, errors = np.zeros(first.shape), np.ones(count), np.zeros_like(observed)
    strays = Strays(search, 0.01)
    for near in search(observed, looks.kz, check, centres):
        for found in [near] if about else strays(near, Counter(), check):
            batch, fit = found.batch, found.fits[0]
            signal = fit.signal(batch)
            offsets[:, found.looks] = found.centres + fit.parameters[0] - first[:, found.looks]
            misfit[found.looks] = fit.cost / batch.samples
            frame = unit(batch.model.predict(signal))
            errors[:, found.looks] = batch.residual(signal) * frame.conj()
    spare = search.spare(1, np.count_nonzero(observed, axis=0))
    return _Singles(search, offsets, misfit, errors, spare)


def _beats(search: Search, errors: np.ndarray) -> np.ndarray:
    """Whose amplitude errors (observations, looks) follow the baselines, as a double's do.

    Such looks miss at the longest baselines, and would make those dates seem bad.
    """
    if search.model.is_quadratic:
        return np.zeros(errors.shape[1], dtype=bool)
    kz, level = search.rates[0], 0
    for gap in np.arange(0.3 / kz.std(), 2 * search.limits[0], 0.3 / kz.std())[:200]:
        waves = np.column_stack([np.cos(kz * gap), np.sin(kz * gap)])
        basis = np.linalg.qr(waves - waves.mean(axis=0))[0]
        level = np.maximum(level, np.square(basis.T @ errors).sum(axis=0))
    share = level / (np.square(errors).sum(axis=0) + 1e-4)
    return -(len(kz) - 3) / 2 * np.log1p(-np.minimum(share, 0.999)) > EVIDENCE / 2


def _choose_motion(
    fitted: Callable[[tuple[str, ...]], _Singles | None], kept: tuple[str, ...]
) -> tuple[str, str]:
    """The terms that calibration kept, and those that the looks need beside them; and why."""

    def share(term: str, terms: tuple[str, ...]) -> float:
        """Of the good looks, those that the model `terms` fits much worse without `term`."""
        full, less = fitted(terms), fitted(tuple(each for each in terms if each != term))
        if not full or not less or full.search.unseen:
            return 0
        needs = full.spare / 2 * np.log(less.misfit / full.misfit) > EVIDENCE
        needs &= less.misfit - full.misfit > LEAST_EXPLAINED[term]
        return _share(needs, full.is_good)

    linear = fitted(("velocity",))
    if linear is None or linear.search.unseen:
        return "None", "the images, or their pairs, cannot show motion"
    shares = dict.fromkeys(kept, np.inf)
    if not set(kept) - {"velocity"}:
        is_long = np.ptp(linear.search.acquisitions.days) >= LEAST_SEASON
        periodic = {t: share(t, ("velocity", t)) for t in ("thermal", "seasonal")[: 1 + is_long]}
        # Temperature follows the seasons, and explains them with one number.
        best = max(periodic, key=lambda term: periodic[term] * (1.25 if term == "thermal" else 1))
        shares.update({best: periodic[best]} if periodic[best] >= MOVING else {})
    terms = ("velocity", *(term for term in shares if term != "velocity"))
    if "velocity" not in shares:
        shares["velocity"] = share("velocity", terms)
    terms = tuple(term for term in terms if shares[term] >= MOVING)
    if not fitted(terms):
        return "None", "there are too few images to measure motion"
    reasons = [
        f"calibration kept {kind} motion"
        if shares[term] == np.inf
        else f"{shares[term]:.0%} of a sample of steady looks show {kind} motion"
        for term, kind in zip(terms, (term.replace("velocity", "linear") for term in terms))
    ]
    return _model_of(terms), ", and ".join(reasons) or "a sample of steady looks shows no motion"


def _share(chosen: np.ndarray, good: np.ndarray) -> float:
    """Of the good looks; 0 if the chosen ones are as few as noise may give."""
    count = np.count_nonzero(chosen & good)
    return count / np.count_nonzero(good) if count > len(good) // 100 else 0


def _ranges(search: Search, offsets: np.ndarray, good: np.ndarray) -> dict[str, list[float]]:
    ranges = {}
    for name, limit, values in zip(search.names, search.limits, offsets):
        if name in WIDEST and _share(np.abs(values) > 1.001 * limit, good) > BULK:
            low, middle, high = np.percentile(values[good], [0.5, 50, 99.5])
            half = WIDEST[name] * limit
            low, high = max(low - limit / 2, middle - half), min(high + limit / 2, middle + half)
            ranges[name] = np.round([min(low, middle - limit), max(high, middle + limit)]).tolist()
    return ranges
