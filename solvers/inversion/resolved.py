"""From what the user asks to what is searched, with the errors and warnings on the way."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import SartomoError
from ..estimators.base import Check
from ..fitting.data_models import FAKE_SINGLE_MASTER
from ..geometry.acquisitions import Acquisitions
from ..geometry.graph import Graph
from ..geometry.height_range import default_heights, default_step
from ..geometry.lengths import metres
from ..geometry.motion import AUTO_MOTION
from ..geometry.resolution import ambiguity, rayleigh
from .model_order import Criterion
from .observations import Observer
from .scatterers import (
    column_names,
)
from .search import Search
from .settings import Settings, to_parameters
from .survey import Survey


class Resolved:
    """Settings resolved for one geometry and scene, with the search that they lead to.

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
        self._another: Any = partial(type(self), acquisitions, graph, **scene)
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
            motion = replace(settings.motion, velocity_limit=(high - low) / 2)
            settings, velocity = replace(settings, motion=motion), (high + low) / 2
        self.search = Search(model, acquisitions, settings, kz_samples, open_ends, velocity)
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
