"""From looks to scatterers: sparse recovery, off-grid correction and model-order selection."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import SartomoError
from ..estimators.base import Check
from ..fitting.data_models import FAKE_SINGLE_MASTER
from ..fitting.noise import Noise, noise_parts
from ..fitting.weighted import Parts, real_gain
from ..geometry.motion import MOTIONS, Motion
from ..numerics.phasors import phasors
from .resolved import Resolved
from .scatterers import (
    Table,
    describe,
    empty,
    evidence_names,
    gain_names,
    joined,
    misfit_names,
    rows_of,
)
from .search import Found, Search
from .settings import SUBPROBLEM_SOLVERS
from .strays import Strays
from .survey import Looks, Survey, survey

# The chance that a steady look which fits nothing gets a false scatterer beyond the ranges.
STRAY_RATE = 1e-4


class Inverted(NamedTuple):
    """Tables are sorted by `look`, the position among the looks given, and then by rank."""

    scatterers: Table
    # The scatterers of every order, if asked for.
    candidates: Table | None
    # Per look: how many scatterers it has, or −1 if it has too little data.
    orders: np.ndarray
    # Scatterers at the end of a range, by its parameter; and beyond one, as `Strays` counts them.
    at_limit: Counter[str]
    beyond: Counter[str]


class Explained(NamedTuple):
    """How one look was inverted. Curves are heights (m) and amplitudes."""

    scatterers: Table
    # The criterion for 0, 1, … scatterers; the lowest won.
    scores: np.ndarray
    beam: tuple[np.ndarray, np.ndarray]
    # What the estimator found before selection.
    spectrum: tuple[np.ndarray, np.ndarray]


class Inversion(Resolved):
    """Any number of threads may use it at once."""

    def survey_of(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        typical: np.ndarray | None = None,
        kept: str | None = None,
        check: Check = lambda: None,
        is_chosen: bool = False,
    ) -> Survey:
        """What a sample of the scene's looks shows under this data model (see `survey.survey`).

        `is_chosen` says that calibration chose the motion `kept` from the data already.
        """
        single = replace(self.settings, method="NLS", max_scatterers=1, height_step=None)
        single = replace(single, subproblem=SUBPROBLEM_SOLVERS[0])

        def search_for(motion: str) -> Search:
            settings = replace(single, motion=replace(single.motion, model=motion))
            return self._another(settings=settings).search

        looks = self._usable(values, kz, typical)[0]
        if kept and is_chosen and self.chose_motion:
            found = survey(search_for, looks, kept, kept, check)
            return found._replace(reason="calibration chose it from the stable points")
        return survey(search_for, looks, self._wanted.motion.model, kept, check)

    def given(self, survey: Survey) -> Inversion:
        """The inversion for that scene. What a survey adds must not make it too large to run."""
        attempts = [survey]
        if self.chose_motion and set(MOTIONS[survey.motion]) - {"velocity"}:
            reason = f"a search for {survey.motion.lower()} motion is too large for this stack"
            attempts.append(survey._replace(motion="Linear", reason=reason))
        for attempt in attempts:
            with contextlib.suppress(SartomoError):
                return self._another(settings=self._wanted, survey=attempt)
        return self._another(settings=self._wanted, survey=attempts[-1]._replace(ranges={}))

    @cached_property
    def _strays(self) -> Strays:
        return Strays(self.search, STRAY_RATE)

    @cached_property
    def _parts(self) -> Parts | None:
        """The scene's noise, or else that which any real scatterer may have."""
        if self.model.name == FAKE_SINGLE_MASTER:
            return None
        images = self.search.acquisitions
        noise = self.survey.noise or Noise.assumed(images)
        return noise_parts(self.model, images, self.search.rates, noise)

    def _usable(
        self, values: np.ndarray, kz: np.ndarray | None, typical: np.ndarray | None
    ) -> tuple[Looks, np.ndarray, np.ndarray]:
        """The looks that have at least half their observations, their positions, and all scales."""
        is_finite = np.isfinite(values)
        observed, scale = self.observer(
            values if is_finite.all() else np.where(is_finite, values, 0)
        )
        is_usable = 2 * np.count_nonzero(observed, axis=0) >= len(observed)
        if kz is not None:
            is_usable &= np.isfinite(kz[self.model.images]).all(axis=0)
        looks: Any = (observed, kz, typical)
        if not is_usable.all():
            looks = (each if each is None else each[:, is_usable] for each in looks)
        return Looks(*looks), np.flatnonzero(is_usable), scale

    def _search(
        self,
        values: np.ndarray,
        kz: np.ndarray | None,
        typical: np.ndarray | None,
        beyond: Counter[str] | None,
        check: Check,
        prices: Sequence[float] = (),
    ) -> Iterator[tuple[Found, np.ndarray]]:
        """Fits to the usable looks, with their scales. Without `beyond`, strays are not sought."""
        (observed, kz, typical), usable, scale = self._usable(values, kz, typical)
        if typical is not None and "velocity" not in self.search.names and typical[1].any():
            # Calibration kept a motion that this model lacks. Its smooth part is known.
            rates = self.model.rows(Motion("Linear").axes(self.search.acquisitions)[0].rates)
            observed = observed * self.model.predict(phasors(-rates[:, None] * typical[1]))
        centres = self.search.centres(typical, len(usable))
        for near in self.search(observed, kz, check, centres, prices):
            for found in [near] if beyond is None else self._strays(near, beyond, check):
                yield found._replace(looks=usable[found.looks]), scale[usable[found.looks]]

    def _judged(self, found: Found, every_gain: bool, check: Check) -> tuple[np.ndarray, Table]:
        """The criterion's scores (1 + orders, looks), and the columns of evidence behind them."""
        criterion, orders = self.criterion(check), self.search.orders
        misfits, samples = self.search.misfits(found), found.batch.samples
        gains = np.full((orders - 1, len(samples)), np.nan)
        scores = criterion.scores(misfits, samples, gains)
        # A gain only ever takes a scatterer away.
        is_asked = every_gain | (criterion.uses_gains & (scores.argmin(axis=0) > 1))
        for order in range(2, orders + 1):
            members = np.flatnonzero(is_asked & np.isfinite(misfits[order - 2 : order]).all(axis=0))
            if len(members) and self._parts:
                part = found.take(members)
                fewer, more = part.fits[order - 2 : order]
                gains[order - 2, members] = real_gain(part.batch, fewer, more, self._parts)
        values = [*np.where(np.isinf(misfits), np.nan, misfits), *gains]
        evidence = dict(zip([*misfit_names(orders), *gain_names(orders)], values))
        return criterion.scores(misfits, samples, gains), evidence

    def _described(
        self, found: Found, order: int, members: np.ndarray, scale: np.ndarray, evidence: Table
    ) -> Table:
        weights = self._parts if self.survey.noise else None
        table = describe(self.search, found.take(members), order, scale[members], weights)
        return {**table, **{name: np.tile(each[members], order) for name, each in evidence.items()}}

    def __call__(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        candidates: bool = False,
        check: Check = lambda: None,
        typical: np.ndarray | None = None,
    ) -> Inverted:
        """Invert complex values (bands, looks), with 0 for no data. `kz` is (images, looks).

        `typical` (2, looks) is by how much the height and velocity around each look exceed the
        middle of the default ranges.
        """
        orders = np.full(values.shape[1], -1)
        tables = [empty(["look", *self.columns, *evidence_names(self.search.orders)])]
        at_limit: Counter[str] = Counter()
        beyond: Counter[str] = Counter()
        prices = () if candidates else self.criterion(check).thresholds
        for found, scale in self._search(values, kz, typical, beyond, check, prices):
            scores, evidence = self._judged(found, candidates, check)
            orders[found.looks] = chosen = scores.argmin(axis=0)
            for order, fit in enumerate(found.fits[: self.search.orders], 1):
                at_limit.update(self.search.at_limits(fit.parameters[..., chosen == order]))
                is_fitted = np.isfinite(evidence[f"misfit_{order}"])
                members = np.flatnonzero(is_fitted if candidates else chosen == order)
                if len(members):
                    tables.append(self._described(found, order, members, scale, evidence))
        table = joined(tables)
        table = rows_of(table, np.lexsort([table[key] for key in ("rank", "scatterers", "look")]))
        selected = self.criterion(check).selected(table)
        return Inverted(selected, table if candidates else None, orders, at_limit, beyond)

    def explain(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        check: Check = lambda: None,
        typical: np.ndarray | None = None,
    ) -> Explained | None:
        """One look, (bands, 1), with all that led to its result; None if it has too little data."""
        for found, scale in self._search(
            values.reshape(len(values), 1), kz, typical, Counter(), check
        ):
            scores, evidence = self._judged(found, False, check)
            order = int(scores.argmin())
            table = empty(self.columns)
            if order:
                table = self._described(found, order, np.zeros(1, int), scale, evidence)
                table = self.criterion().selected(rows_of(table, np.argsort(table["rank"])))
            root = 0.5 if self.model.name == FAKE_SINGLE_MASTER else 1
            beam, spectrum = (
                (found.centres[0, 0] + heights.astype(float), amplitudes**root * scale[0])
                for heights, amplitudes in (
                    self.search.beam(found),
                    found.estimator.spectrum(found.batch, found.fits, order),
                )
            )
            return Explained(table, scores[:, 0], beam, spectrum)
        return None

    def beams(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        check: Check = lambda: None,
        typical: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The search's heights, and beamforming's amplitudes (looks, heights); NaN without data."""
        root = 0.25 if self.model.name == FAKE_SINGLE_MASTER else 0.5
        heights, amplitudes = np.zeros(0), np.zeros((values.shape[1], 0))
        if typical is not None:
            # The curves share their heights.
            typical = np.stack([np.full(values.shape[1], np.median(typical[0])), typical[1]])
        for found, scale in self._search(values, kz, typical, None, check):
            grid = found.estimator.grid
            if not len(heights):
                heights = found.centres[0, 0] + grid.axes[0].astype(float)
                amplitudes = np.full((values.shape[1], len(heights)), np.nan)
            power = grid.beam(found.batch.observed)
            strongest = power.reshape(len(scale), len(heights), -1).max(axis=2)
            amplitudes[found.looks] = np.maximum(strongest, 0) ** root * scale[:, None]
        return heights, amplitudes
