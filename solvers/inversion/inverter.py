"""From looks to scatterers: sparse recovery, off-grid correction and model-order selection."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import SartomoError
from ..estimators.base import Check
from ..fitting.data_models import FAKE_SINGLE_MASTER
from ..fitting.noise import Noise, noise_parts
from ..fitting.weighted import Parts, real_gain
from ..geometry.acquisitions import Acquisitions
from ..geometry.graph import Graph
from ..geometry.height_range import default_heights, default_step
from ..geometry.lengths import metres
from ..geometry.motion import AUTO_MOTION, Motion
from ..geometry.resolution import ambiguity, rayleigh
from ..numerics.phasors import phasors
from .model_order import Criterion
from .observations import Observer
from .scatterers import (
    Table,
    column_names,
    describe,
    empty,
    evidence_names,
    gain_names,
    joined,
    misfit_names,
    rows_of,
)
from .search import Found, Search
from .settings import SUBPROBLEM_SOLVERS, Settings, to_parameters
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


class Inversion:
    """Settings resolved for one geometry. Any number of threads may use it at once.

    `bands` is the graph of a stack of interferograms, and `own_kz` is False if only its pairs'
    baselines are known. The default heights lie around `centre`. Without a `survey`, the scene is
    taken to be still, within the default ranges, and in white noise.

    In `self.settings`, the ranges that the user left open stay None.
    """

    def __init__(
        self,
        acquisitions: Acquisitions,
        graph: Graph | None,
        settings: Settings,
        bands: Graph | None = None,
        own_kz: bool = True,
        centre: float = 0.0,
        kz_samples: np.ndarray | None = None,
        survey: Survey | None = None,
    ) -> None:
        self.survey = survey = survey or Survey()
        scene: Any = {"bands": bands, "own_kz": own_kz, "centre": centre, "kz_samples": kz_samples}
        self._another = partial(Inversion, acquisitions, graph, **scene)
        self._wanted = settings
        self.observer = Observer(len(acquisitions), graph, bands, settings)
        self.model = model = self.observer.model
        self.warnings: list[str] = []
        self._kz = acquisitions.kz[model.images]
        # What a single scatterer's phases follow: the images' kz, or the pairs' differences.
        self.seen_kz = model.graph.differences(acquisitions.kz) if model.graph else self._kz
        self._check_baselines()
        self.ambiguity = ambiguity(self.seen_kz, model.has_gauge)
        if not own_kz and model.has_gauge and settings.max_scatterers > 1:
            settings = replace(settings, max_scatterers=1)
            self.warnings.append(
                "These interferograms come with pair baselines alone, which support only one "
                "scatterer per look. To separate layover, give each image's own baseline."
            )
        self.chose_motion = settings.motion.model == AUTO_MOTION
        if self.chose_motion:
            settings = replace(settings, motion=replace(settings.motion, model=survey.motion))
        self.settings = settings = replace(settings, data_model=model.name)
        open_ends = [name for name, value in to_parameters(settings).items() if value is None]
        settings, velocity = self._with_heights(settings, centre), 0.0
        if "VELOCITY_MAX" in open_ends and "velocity" in survey.ranges:
            low, high = survey.ranges["velocity"]
            motion, velocity = (
                replace(settings.motion, velocity_limit=(high - low) / 2),
                (high + low) / 2,
            )
            settings = replace(settings, motion=motion)
        self.search = Search(model, acquisitions, settings, kz_samples, open_ends, velocity)
        self._strays = Strays(self.search, STRAY_RATE)
        self._check_model()
        self._criterion: Criterion | None = None

    def survey_of(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        typical: np.ndarray | None = None,
        kept: str | None = None,
        check: Check = lambda: None,
    ) -> Survey:
        """What a sample of the scene's looks shows under this data model (see `survey.survey`)."""
        single = replace(self.settings, method="NLS", max_scatterers=1, height_step=None)
        single = replace(single, subproblem=SUBPROBLEM_SOLVERS[0])

        def search_for(motion: str) -> Search:
            settings = replace(single, motion=replace(single.motion, model=motion))
            return self._another(settings=settings).search

        looks = self._usable(values, kz, typical)[0]
        return survey(search_for, looks, self._wanted.motion.model, kept, check)

    def given(self, survey: Survey) -> Inversion:
        return self._another(settings=self._wanted, survey=survey)

    def _check_baselines(self) -> None:
        if (np.abs(self.seen_kz).max() if self.model.has_gauge else np.ptp(self.seen_kz)) < 1e-9:
            raise SartomoError(
                "The images of every pair have equal baselines, so the graph holds no height "
                "information. Pair other images."
            )

    @property
    def rayleigh(self) -> float:
        """The height resolution (m) of the images in use."""
        return rayleigh(self._kz)

    def _with_heights(self, settings: Settings, centre: float) -> Settings:
        low, high, _ = default_heights(self._kz, centre, self.ambiguity)
        if "height" in self.survey.ranges and settings.height_min is settings.height_max is None:
            low, high = ((low + high) / 2 + end for end in self.survey.ranges["height"])
        span = high - low
        if settings.height_min is not None:
            low = settings.height_min
            high = high if high > low else low + span
        if settings.height_max is not None:
            high = settings.height_max
            low = low if low < high or settings.height_min is not None else high - span
        if not low < high:
            raise SartomoError(
                f"The height range from {low:g} to {high:g} m is empty. Give a lowest height that "
                "is below the highest."
            )
        step = settings.height_step or default_step(self._kz, high - low)
        if step > (high - low) / 2:
            raise SartomoError(
                f"The height step of {step:g} m leaves no room in the range from {low:g} to "
                f"{high:g} m. Give a smaller step, or none."
            )
        if step > self.rayleigh / 2:
            self.warnings.append(
                f"The height step of {step:g} m is coarse for a resolution of "
                f"{metres(self.rayleigh)}, so scatterers may be missed. Leave it empty."
            )
        if high - low > 1.02 * self.ambiguity:
            self.warnings.append(
                f"The height range is wider than the ambiguity of {metres(self.ambiguity)}, so "
                "heights may be off by that much. Narrow the range."
            )
        return replace(settings, height_min=low, height_max=high, height_step=step)

    def _check_model(self) -> None:
        orders, wanted = self.search.orders, self.settings.max_scatterers
        if not orders:
            raise SartomoError(
                f"Too few images or pairs: {self.model.observations} observations cannot "
                "determine even one scatterer with this motion model. Use more, or less motion."
            )
        if orders < wanted:
            self.warnings.append(
                f"{self.model.observations} observations determine no more than {orders} "
                f"scatterer(s) per look, so {wanted} are not tried."
            )
        if self.model.name == FAKE_SINGLE_MASTER:
            self.warnings.append(
                "Fake single-master ignores the cross terms, so it cannot be trusted for layover. "
                "It is here for comparison; use Auto for results."
            )
        if self.search.unseen:
            self.warnings.append(
                "The two images of every pair share their date or temperature, so the pairs do "
                "not show how a scatterer moves, and those fields stay empty. To measure motion, "
                "pair images of different dates, or give a stack of images no graph."
            )
        if self.observer.guesses_hub_amplitude and orders > 1:
            self.warnings.append(
                "The stack does not hold the amplitude of its shared reference, so the pairs with "
                "that image are approximate in layover. Without a graph, heights are exact."
            )

    def criterion(self, check: Check = lambda: None) -> Criterion:
        if self._criterion is None:
            self._criterion = Criterion.of(self.search, check)
        return self._criterion

    def adopt(self, criterion: Criterion) -> None:
        """Use the criterion of an equal inversion in another process."""
        self._criterion = criterion

    @property
    def columns(self) -> list[str]:
        return column_names(self.settings.motion)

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
        prices = () if candidates else self.criterion(check).prices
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
