"""The geometry of the imported part of a product: terrain, positions, kz and flattening."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Callable

import numpy as np

from ....solvers.errors import SartomoError
from ...storage.earth import wrapped
from ...storage.fields import Field, NodeField, sample
from ...storage.grid import Window
from ...storage.writer import KZ_TOLERANCE
from ..description import AUTO, DEM, ELLIPSOID, NONE, SINGLE_PASS, Product, Settings
from .polynomials import Interpolant, fit_nodes, fitted

ANGLE_TOLERANCE = 2e-4
# Yields, image by image, the radians to add to a window.
Correction = Callable[[Window], Iterator[np.ndarray]]


class Scene:
    """An area of a product. Windows count from the area's corner."""

    def __init__(self, product: Product, area: Window, settings: Settings) -> None:
        self._product, self._area, self._settings = product, area, settings
        self.dem = self.cropped(product.dem) if product.dem else None
        heights = sample(self.dem, *fit_nodes(area)) if self.dem else np.empty(0)
        heights = heights[np.isfinite(heights)]
        self.height = float(np.median(heights)) if len(heights) else product.mean_height
        self._span = float(heights.min(initial=0)), float(heights.max(initial=self.height))

    def cropped(self, field: Field) -> Field:
        """A field of the product. The last window is kept, since several readers want it."""
        row, col = self._area[:2]
        return lru_cache(1)(lambda w: field(Window(w.row + row, w.col + col, w.rows, w.cols)))

    def positions(self) -> Field | None:
        """Latitude and longitude on the DEM, or without one at the scene's mean height."""
        product, dem = self._product, self.dem
        if product.positions and dem:
            return self.cropped(product.positions)
        if not product.locate:
            return None
        located = Interpolant(product.locate, self._area, *self._span)

        def read(window: Window) -> np.ndarray:
            heights = dem(window)[0] if dem else self.height
            latitude, longitude = (located.layer(index, window, heights) for index in (0, 1))
            return np.stack([latitude, wrapped(longitude)])

        return lru_cache(1)(read)

    def viewing(self) -> tuple[dict[str, NodeField], np.ndarray, float]:
        """The fields kz, incidence and look_azimuth; the centre's baselines and slant range."""
        product, area = self._product, self._area
        rows, cols = fit_nodes(area)
        view = product.view(area.row + rows, area.col + cols, np.full(len(rows), self.height))
        is_plausible = (view.incidence > 2) & (view.incidence < 89) & (view.slant_range > 1)
        sign = -1 if self._settings.mirror else 1
        view = view._replace(baselines=sign * view.baselines)
        kz = self._two_way(view.kz(product.wavelength))
        # Unwrapped around one value, so that a look toward the north stays smooth.
        first = next(iter(view.look_azimuth[np.isfinite(view.look_azimuth)]), 0) % 360
        azimuth = first + wrapped(view.look_azimuth - first)

        def fit(values: np.ndarray, tolerance: float) -> NodeField | None:
            return fitted(np.where(is_plausible, np.atleast_2d(values), np.nan), area, tolerance)

        kz_field, incidence = fit(kz, KZ_TOLERANCE), fit(view.incidence, ANGLE_TOLERANCE)
        lengths = fit(np.vstack([view.baselines, view.slant_range]), 0)
        if not (kz_field and incidence and lengths):
            raise SartomoError(
                f"{product.path} has no plausible incidence angles, ranges or baselines in this "
                "area. Check its geometry files, or choose another extent."
            )
        fields = {"kz": kz_field, "incidence": incidence}
        if look_azimuth := fit(azimuth, ANGLE_TOLERANCE):
            fields["look_azimuth"] = look_azimuth
        centre = self.centre(lengths)
        return fields, centre[:-1], float(centre[-1])

    def centre(self, field: Field) -> np.ndarray:
        return field(Window(self._area.rows // 2, self._area.cols // 2, 1, 1))[:, 0, 0]

    def _two_way(self, values: np.ndarray) -> np.ndarray:
        """Each image's mean of the way out and the way back, from values per antenna."""
        if self._settings.path_factor == SINGLE_PASS:
            return values / 2
        transmitters = self._product.transmitters if self._settings.path_factor == AUTO else {}
        return (values + values[[transmitters.get(n, n) for n in range(len(values))]]) / 2

    def correction(self, flattened: str, kz: Field) -> Correction | None:
        """What takes the images from `flattened` to the surface that the user chose."""
        product, target, dem = self._product, self._settings.flatten, self.dem
        if flattened == target:
            return None
        if flattened == NONE and not product.range_differences:
            raise SartomoError(
                f"{product.path} is not flattened, and has neither each date's orbit nor a phase "
                "to flatten it from; baselines alone are too coarse. Flatten it in the processor. "
                "If it is flattened already, say to what in FLATTENED."
            )
        if DEM in (flattened, target) and not dem:
            raise SartomoError(
                f"{product.path} has no heights in radar geometry, which flattening to the "
                f"{'DEM' if target == DEM else 'ellipsoid from the DEM'} needs. Export them with "
                "it (in SNAP, add the elevation band), or set FLATTEN to "
                f"{ELLIPSOID if target == DEM else DEM}."
            )
        if dem and (flattened == DEM or not product.range_differences):
            # With the kz that the inversion uses, heights shift by exactly the DEM.
            sign = 1 if flattened == DEM else -1
            return lambda window: (sign * layer * dem(window)[0] for layer in kz(window))
        return self._from_orbits(flattened, dem if target == DEM else None)

    def _from_orbits(self, flattened: str, dem: Field | None) -> Correction:
        differences, wavenumber = (
            self._product.range_differences,
            4 * np.pi / self._product.wavelength,
        )
        assert differences

        def phase(rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> np.ndarray:
            lengths = differences(rows, cols, heights)
            if flattened == ELLIPSOID:
                lengths = lengths - differences(rows, cols, 0 * heights)
            return wavenumber * self._two_way(lengths)

        phases = Interpolant(phase, self._area, *self._span)

        def correction(window: Window) -> Iterator[np.ndarray]:
            heights = dem(window)[0] if dem else 0.0
            return (phases.layer(image, window, heights) for image in range(len(phases)))

        return correction
