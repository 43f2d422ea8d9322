"""From looks to scatterers: sparse recovery, off-grid correction and model-order selection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SartomoError
from ..estimators.base import Check
from ..fitting.data_models import FAKE_SINGLE_MASTER
from ..geometry.acquisitions import Acquisitions
from ..geometry.graph import Graph
from ..geometry.height_range import default_heights, default_step
from ..geometry.resolution import ambiguity, rayleigh
from .model_order import Criterion
from .observations import Observer
from .scatterers import Table, column_names, describe, empty, evidence_names, joined, rows_of
from .search import Found, Search
from .settings import Settings


class Inverted(NamedTuple):
    """Tables are sorted by `look`, the position among the looks given, and then by rank."""

    scatterers: Table
    # The scatterers of every order, if asked for.
    candidates: Table | None
    # Per look: how many scatterers it has, or −1 if it has too little data.
    orders: np.ndarray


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
    baselines are known. The default heights lie around `centre`.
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
    ) -> None:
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
        self.settings = replace(self._with_heights(settings, centre), data_model=model.name)
        self.search = Search(model, acquisitions, self.settings, kz_samples)
        self._check_model()
        self._criterion: Criterion | None = None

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
                f"{self.rayleigh:.1f} m, so scatterers may be missed. Leave it empty."
            )
        if high - low > 1.02 * self.ambiguity:
            self.warnings.append(
                f"The height range is wider than the ambiguity of {self.ambiguity:.0f} m, so "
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

    def _search(
        self, values: np.ndarray, kz: np.ndarray | None, check: Check
    ) -> Iterator[tuple[Found, np.ndarray]]:
        """Fits to the looks that have at least half their observations, with their scales."""
        is_finite = np.isfinite(values)
        observed, scale = self.observer(
            values if is_finite.all() else np.where(is_finite, values, 0)
        )
        is_usable = 2 * np.count_nonzero(observed, axis=0) >= len(observed)
        if kz is not None:
            is_usable &= np.isfinite(kz[self.model.images]).all(axis=0)
        usable = np.flatnonzero(is_usable)
        if len(usable) < len(is_usable):
            observed, kz = observed[:, usable], None if kz is None else kz[:, usable]
        for found in self.search(observed, kz, check) if len(usable) else ():
            looks = usable[found.looks]
            yield found._replace(looks=looks), scale[looks]

    def __call__(
        self,
        values: np.ndarray,
        kz: np.ndarray | None = None,
        candidates: bool = False,
        check: Check = lambda: None,
    ) -> Inverted:
        """Invert complex values (bands, looks), with 0 for no data. `kz` is (images, looks)."""
        criterion = self.criterion(check)
        orders = np.full(values.shape[1], -1)
        tables = [empty(["look", *self.columns, *evidence_names(self.search.orders)])]
        for found, scale in self._search(values, kz, check):
            misfits = self.search.misfits(found)
            orders[found.looks] = chosen = criterion.choose(misfits, found.batch.samples)
            for order, misfit in enumerate(misfits, 1):
                members = np.flatnonzero(np.isfinite(misfit) if candidates else chosen == order)
                if len(members):
                    tables.append(describe(self.search, found, order, members, scale[members]))
        table = joined(tables)
        table = rows_of(table, np.lexsort([table[key] for key in ("rank", "scatterers", "look")]))
        return Inverted(criterion.selected(table), table if candidates else None, orders)

    def explain(
        self, values: np.ndarray, kz: np.ndarray | None = None, check: Check = lambda: None
    ) -> Explained | None:
        """One look, (bands,), with all that led to its result; None if it has too little data."""
        for found, scale in self._search(values[:, None], kz if kz is None else kz[:, None], check):
            batch, search = found.batch, self.search
            scores = self.criterion(check).scores(search.misfits(found), batch.samples)[:, 0]
            order = int(scores.argmin())
            table = empty(self.columns)
            if order:
                table = describe(search, found, order, np.zeros(1, int), scale)
                table = self.criterion().selected(rows_of(table, np.argsort(table["rank"])))
            root = 0.5 if self.model.name == FAKE_SINGLE_MASTER else 1
            beam, spectrum = (
                (search.centre + heights.astype(float), amplitudes**root * scale[0])
                for heights, amplitudes in (
                    search.beam(found),
                    found.estimator.spectrum(batch, found.fits, order),
                )
            )
            return Explained(table, scores, beam, spectrum)
        return None

    def beams(
        self, values: np.ndarray, kz: np.ndarray | None = None, check: Check = lambda: None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The search's heights, and beamforming's amplitudes (looks, heights); NaN without data."""
        root = 0.25 if self.model.name == FAKE_SINGLE_MASTER else 0.5
        heights, amplitudes = np.zeros(0), np.zeros((values.shape[1], 0))
        for found, scale in self._search(values, kz, check):
            grid = found.estimator.grid
            if not len(heights):
                heights = self.search.centre + grid.axes[0].astype(float)
                amplitudes = np.full((values.shape[1], len(heights)), np.nan)
            power = grid.beam(found.batch.observed)
            strongest = power.reshape(len(scale), len(heights), -1).max(axis=2)
            amplitudes[found.looks] = np.maximum(strongest, 0) ** root * scale[:, None]
        return heights, amplitudes
