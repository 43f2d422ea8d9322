"""Which data model a stack and a graph allow, and how its observations come from the bands."""

from __future__ import annotations

import numpy as np

from ..errors import SartomoError
from ..fitting.data_models import (
    FAKE_SINGLE_MASTER,
    MULTI_MASTER,
    PAIR_LIKELIHOOD,
    SINGLE_MASTER,
    DataModel,
    FakeSingleMaster,
    MultiMaster,
    PairLikelihood,
)
from ..geometry.graph import Graph
from ..numerics.small_systems import energy
from .settings import AUTO, METHODS, Settings


class Observer:
    """`bands` is None for a stack of `images` images, else the pairs that its bands hold."""

    def __init__(
        self, images: int, graph: Graph | None, bands: Graph | None, settings: Settings
    ) -> None:
        self._images, self._bands = images, bands
        self.graph = graph or bands
        name = settings.data_model
        if name == AUTO:
            name = self._automatic(settings.method)
        self.model = self._model(name)
        if name not in METHODS[settings.method]:
            methods = ", ".join(method for method, fits in METHODS.items() if name in fits)
            raise SartomoError(
                f"{settings.method} does not fit the {name.lower()} data model, for which there "
                f"are {methods}. {settings.method} fits: {', '.join(METHODS[settings.method])}."
            )
        self._stored = self._stored_bands()

    def _automatic(self, method: str) -> str:
        if self.graph is None:
            return SINGLE_MASTER
        if self.graph.is_single_master and (self._bands is None or self._bands.hub is not None):
            return SINGLE_MASTER
        # Processors put the earlier date first, so the shared image may be on either side.
        hub = self._bands and self._bands.hub
        if hub is not None and self.graph.hub == hub and SINGLE_MASTER in METHODS[method]:
            return SINGLE_MASTER
        if self.graph.is_disjoint and self._bands is None and PAIR_LIKELIHOOD in METHODS[method]:
            return PAIR_LIKELIHOOD
        return MULTI_MASTER

    def _model(self, name: str) -> DataModel:
        graph, bands = self.graph, self._bands
        if name == SINGLE_MASTER:
            images = np.arange(self._images) if graph is None else graph.images
            if bands is not None and bands.hub is None:
                raise SartomoError(
                    "The single-master model needs images, or interferograms that share one "
                    "reference, and this stack has neither. Use the multi-master model."
                )
            return DataModel(images if bands is None else images[images != bands.hub])
        if graph is None:
            raise SartomoError(
                f"The {name.lower()} data model needs pairs. Make a graph with 'Build graph', "
                "and give it as GRAPH."
            )
        if name == PAIR_LIKELIHOOD:
            if bands is not None or not graph.is_disjoint:
                cause = "the stack holds interferograms" if bands else "the pairs share images"
                raise SartomoError(
                    f"Pair likelihood needs both images of disjoint pairs, but {cause}. Use the "
                    f"multi-master model{'' if bands else ', or the Sequential pairs graph'}."
                )
            return PairLikelihood(graph)
        return FakeSingleMaster(graph) if name == FAKE_SINGLE_MASTER else MultiMaster(graph)

    def _stored_bands(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each observation's band and whether it is reversed, if the stack has them all."""
        if self._bands is None or self.graph is None or not self.model.is_quadratic:
            return None
        check_formable(self.graph, self._bands)
        index = {frozenset(pair): band for band, pair in enumerate(self._bands.pairs)}
        if not all(frozenset(pair) in index for pair in self.graph.pairs):
            return None
        bands = np.array([index[frozenset(pair)] for pair in self.graph.pairs])
        return bands, self._bands.reference[bands] != self.graph.reference

    @property
    def guesses_hub_amplitude(self) -> bool:
        """Some pairs are formed with an image whose amplitude the interferograms do not hold."""
        formed = self._bands is not None and self._stored is None
        return formed and self._bands is not None and self._bands.hub in self.model.images

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Observations of unit mean power, and the image amplitude that a 1 in them stands for."""
        # Two steps, since products of raw values may not fit in single precision.
        peak = np.abs(values).max(axis=0).astype(float)
        peak[peak < 1e-36] = 1
        values = values.astype(np.complex64) * (1 / peak).astype(np.float32)
        if self._stored is not None:
            bands, is_reversed = self._stored
            observed = np.where(is_reversed[:, None], values[bands].conj(), values[bands])
        else:
            observed = self.model.observe(self._as_images(values))
        count = np.maximum(np.count_nonzero(observed, axis=0), 1).astype(np.float32)
        size = np.sqrt(energy(observed) / count) + np.float32(1e-30)
        scale = peak if self._bands is None else np.sqrt(peak)
        return observed * (1 / size), scale * (np.sqrt(size) if self.model.is_quadratic else size)

    def as_bands(self, images: np.ndarray) -> np.ndarray:
        """What the stack would hold of these images."""
        return images if self._bands is None else self._bands.interferograms(images)

    def _as_images(self, values: np.ndarray) -> np.ndarray:
        """Interferograms with one shared image are the other images, up to a factor per look."""
        if self._bands is None:
            return values
        hub, first, second = self._bands.hub, self._bands.reference, self._bands.secondary
        count = np.maximum(np.count_nonzero(values, axis=0), 1)
        amplitude = np.sqrt(np.abs(values).sum(axis=0) / count).astype(np.float32)
        images = np.zeros((self._images, values.shape[1]), dtype=np.complex64)
        images[second[first == hub]] = values[first == hub]
        images[first[first != hub]] = values[first != hub].conj()
        images /= np.where(amplitude > 0, amplitude, np.float32(1))
        images[hub] = amplitude
        return images


def is_formable(graph: Graph, bands: Graph) -> bool:
    """Whether the graph's pairs can be had from a stack of these interferograms."""
    stored = set(map(frozenset, bands.pairs))
    return bands.hub is not None or set(map(frozenset, graph.pairs)) <= stored


def check_formable(graph: Graph, bands: Graph) -> None:
    if not is_formable(graph, bands):
        raise SartomoError(
            "The graph asks for pairs that this stack of interferograms lacks. Other pairs can be "
            "formed only from interferograms that share one reference. Leave the graph empty to "
            "use the stack's own pairs, or list only those."
        )
