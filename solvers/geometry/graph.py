"""Which images are paired into interferograms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SartomoError

MAX_PAIRS = 20_000


@dataclass(frozen=True)
class Graph:
    """Pairs of image indices, (reference, secondary). Each gives secondary·conj(reference)."""

    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, pairs: Iterable[Sequence[int]], names: Sequence[str]) -> Graph:
        """A checked graph on the images called `names`: no loops and no duplicate pairs."""
        checked: dict[frozenset[int], tuple[int, int]] = {}
        for reference, secondary in pairs:
            if not (0 <= reference < len(names) and 0 <= secondary < len(names)):
                raise SartomoError(
                    f"The pair ({reference}, {secondary}) is outside the {len(names)} images."
                )
            if reference == secondary:
                raise SartomoError(
                    f"'{names[reference]}' is paired with itself, which is a loop. Remove it."
                )
            key = frozenset((int(reference), int(secondary)))
            if key in checked:
                raise SartomoError(
                    f"The pair '{names[reference]}', '{names[secondary]}' is a duplicate: it is "
                    "listed twice, in either direction. Remove one."
                )
            checked[key] = (int(reference), int(secondary))
            if len(checked) > MAX_PAIRS:
                raise SartomoError(f"There are more than {MAX_PAIRS} pairs. Use fewer.")
        if not checked:
            raise SartomoError("The graph has no pairs. List some, or relax the limits on pairs.")
        return cls(tuple(checked.values()))

    @classmethod
    def named(cls, pairs: Iterable[Sequence[str]], names: Sequence[str]) -> Graph:
        """The same, from pairs of acquisition names."""
        index = {name: position for position, name in enumerate(names)}
        try:
            return cls.of([(index[first], index[second]) for first, second in pairs], names)
        except KeyError as error:
            raise SartomoError(
                f"The graph names the unknown acquisition '{error.args[0]}'. The stack has "
                f"{', '.join(names[:4])}{', …' if len(names) > 4 else ''}. "
                "Build the graph from this stack."
            ) from None

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def reference(self) -> np.ndarray:
        return np.array([pair[0] for pair in self.pairs], dtype=int)

    @property
    def secondary(self) -> np.ndarray:
        return np.array([pair[1] for pair in self.pairs], dtype=int)

    @property
    def images(self) -> np.ndarray:
        """The images that are in some pair, sorted."""
        return np.unique(self.pairs)

    @property
    def is_single_master(self) -> bool:
        """The paper's definition: one image is the reference of every pair."""
        return len({reference for reference, _ in self.pairs}) == 1

    @property
    def is_disjoint(self) -> bool:
        """No image is in two pairs."""
        return len(self.images) == 2 * len(self)

    @property
    def hub(self) -> int | None:
        """The image that is in every pair, on either side, if there is one."""
        return next((i for i in self.pairs[0] if all(i in pair for pair in self.pairs)), None)

    def parts(self, images: int) -> np.ndarray:
        """For each of the images, a label that it shares with those it is connected to."""
        labels = np.arange(images)
        for reference, secondary in self.pairs:
            labels[labels == labels[secondary]] = labels[reference]
        return labels

    def differences(self, values: np.ndarray) -> np.ndarray:
        """Secondary minus reference, along the first axis."""
        return values[self.secondary] - values[self.reference]

    def interferograms(self, images: np.ndarray) -> np.ndarray:
        """secondary·conj(reference), along the first axis."""
        return images[self.secondary] * images[self.reference].conj()
