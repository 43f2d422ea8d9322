"""The geometry of the chosen part of a source: terrain, positions, kz and flattening."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Callable

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.dates_at_fault import DateError
from ...storage.dem import Dem
from ...storage.earth import wrapped
from ...storage.fields import Field, NodeField, at_centre, cropped, layer_of, sample
from ...storage.grid import Window
from ...storage.writer import KZ_TOLERANCE
from ..choices import AUTO, SINGLE_PASS, Choices
from ..description import DEM, ELLIPSOID, NONE, Description, Viewer, Viewing
from .polynomials import Interpolant, fit_nodes, fitted

ANGLE_TOLERANCE = 2e-4
# Yields, image by image, the radians to add to a window.
Correction = Callable[[Window], Iterator[np.ndarray]]


class Area:
    """A window of a source. The windows of its fields count from its corner."""

    def __init__(self, source: Description, window: Window, choices: Choices) -> None:
        self._source, self.window, self._choices = source, window, choices
        self._sign = -1 if choices.mirror else 1
        dem = source.dem
        if not dem and choices.dem and (source.positions or source.grid.has_crs):
            dem = Dem(choices.dem).on(source.grid, source.positions)
        self.dem = self._cropped(dem) if dem else None

    def _cropped(self, field: Field) -> Field:
        """The last window is kept, since several readers want it."""
        field = cropped(field, self.window)
        return field if isinstance(field, NodeField) else lru_cache(1)(field)

    def centre(self, field: Field) -> np.ndarray:
        return at_centre(field, self.window._replace(row=0, col=0))

    @cached_property
    def _terrain(self) -> tuple[float, tuple[float, float]]:
        """The usual height, and the span of heights together with 0."""
        heights = sample(self.dem, *fit_nodes(self.window)) if self.dem else np.empty(0)
        heights = heights[np.isfinite(heights)]
        if self.dem and not self._source.dem and not len(heights):
            raise SartomoError(f"{self._choices.dem} has no heights in the scene. Give one there.")
        usual = float(np.median(heights)) if len(heights) else self._source.mean_height
        return usual, (float(heights.min(initial=0)), float(heights.max(initial=usual)))

    @cached_property
    def positions(self) -> Field | None:
        """Latitude and longitude on the DEM, or without one at the scene's mean height."""
        source, dem = self._source, self.dem
        if source.positions and (dem or not source.locate):
            return self._cropped(source.positions)
        if not source.locate:
            return None
        height, span = self._terrain
        located = Interpolant(source.locate, self.window, *span)

        def read(window: Window) -> np.ndarray:
            heights = dem(window)[0] if dem else height
            latitude, longitude = (located.layer(index, window, heights) for index in (0, 1))
            return np.stack([latitude, wrapped(longitude)])

        return lru_cache(1)(read)

    def location(self, surface: str, monitor: Monitor) -> dict[str, Field]:
        """The fields height, latitude and longitude, as far as they are known."""
        source, fields = self._source, {}
        if self.dem:
            fields["height"] = self.dem
        elif source.locate and surface == DEM:
            monitor.warn(
                "Heights count from a DEM that is not in the files, so geocoding cannot work."
            )
            return {}
        elif source.locate:
            fields["height"] = NodeField.constant(source.mean_height)
        if self.dem and not source.dem:
            monitor.info(
                f"Heights: {self._choices.dem}, with a median of {self._terrain[0]:.0f} m here. "
                "The closer it is to the DEM that the images were processed with, the better."
            )
        elif self._choices.dem:
            reason = "have their own" if source.dem else "do not say where each pixel lies"
            monitor.info(f"The stack's heights do not come from DEM: the files {reason}.")
        if self.positions:
            fields.update(latitude=layer_of(self.positions, 0))
            fields.update(longitude=layer_of(self.positions, 1))
        elif not source.grid.has_crs:
            monitor.info("There are no latitudes and longitudes, so geocoding cannot work.")
        return fields

    def viewing(self) -> tuple[Viewing, np.ndarray | None]:
        """The geometry, and the perpendicular baselines at the centre where kz comes from them."""
        given = self._source.view
        if not isinstance(given, Viewing):
            return self._fitted(given)
        fields = {name: cropped(field, self.window) for name, field in given.fields.items()}
        kz = self._sign * self._two_way(given.kz)
        if field := fields.get("kz"):
            fields["kz"] = lambda window: self._sign * self._two_way(field(window))
            kz = kz if self.window == self._source.grid.window else self.centre(fields["kz"])
        return Viewing(kz, given.slant_range, fields), None

    def _fitted(self, viewer: Viewer) -> tuple[Viewing, np.ndarray]:
        source, area = self._source, self.window
        assert source.wavelength
        rows, cols = fit_nodes(area)
        view = viewer(area.row + rows, area.col + cols, np.full(len(rows), self._terrain[0]))
        is_plausible = (view.incidence > 2) & (view.incidence < 89) & (view.slant_range > 1)
        is_known = np.isfinite(view.baselines).any(axis=1)
        if is_known.any() and not is_known.all():
            date = source.dates[is_known.argmin()]
            raise DateError(f"{source.path} has no baseline for {date}. Compute it again.", date)
        view = view._replace(baselines=self._sign * view.baselines)
        kz = self._two_way(view.kz(source.wavelength))
        # Unwrapped around one value, so that a look toward the north stays smooth.
        first = next(iter(view.look_azimuth[np.isfinite(view.look_azimuth)]), 0) % 360
        azimuth = first + wrapped(view.look_azimuth - first)

        def fit(values: np.ndarray, tolerance: float) -> NodeField | None:
            return fitted(np.where(is_plausible, np.atleast_2d(values), np.nan), area, tolerance)

        kz_field, incidence = fit(kz, KZ_TOLERANCE), fit(view.incidence, ANGLE_TOLERANCE)
        lengths = fit(np.vstack([view.baselines, view.slant_range]), 0)
        if not (kz_field and incidence and lengths):
            raise SartomoError(
                f"{source.path} has no plausible incidence angles, ranges or baselines in this "
                "area. Check its geometry files, or choose another extent."
            )
        fields = {"kz": kz_field, "incidence": incidence}
        if look_azimuth := fit(azimuth, ANGLE_TOLERANCE):
            fields["look_azimuth"] = look_azimuth
        centre = self.centre(lengths)
        return Viewing(self.centre(kz_field), float(centre[-1]), fields), centre[:-1]

    def _two_way(self, values: np.ndarray) -> np.ndarray:
        """Each image's mean of the way out and the way back, from values per antenna."""
        if self._choices.path_factor == SINGLE_PASS:
            return values / 2
        transmitters = self._source.transmitters if self._choices.path_factor == AUTO else {}
        return (values + values[[transmitters.get(n, n) for n in range(len(values))]]) / 2

    def correction(self, flattened: str, target: str, viewing: Viewing) -> Correction | None:
        """What takes the images from the surface `flattened` to the surface `target`."""
        source, dem = self._source, self.dem
        if flattened == target:
            return None
        if flattened == NONE and not source.range_differences:
            raise SartomoError(
                f"{source.path} is not flattened, and has neither each date's orbit nor a phase "
                "to flatten it from; baselines alone are too coarse. Flatten it in the processor. "
                "If it is flattened already, say to what in FLATTENED."
            )
        if DEM in (flattened, target) and not dem:
            lack, remedy = " in radar geometry", "Export them with it (in SNAP, the elevation band)"
            if source.grid.has_crs:
                lack, remedy = "", "Give DEM"
            raise SartomoError(
                f"{source.path} has no heights{lack}, which flattening to the "
                f"{'DEM' if target == DEM else 'ellipsoid from the DEM'} needs. {remedy}, or set "
                f"FLATTEN to {ELLIPSOID if target == DEM else DEM}."
            )
        if dem and (flattened == DEM or not source.range_differences):
            # With the kz that the inversion uses, heights shift by exactly the DEM.
            sign, kz = 1 if flattened == DEM else -1, viewing.fields["kz"]
            return lambda window: (sign * layer * dem(window)[0] for layer in kz(window))
        return self._from_orbits(flattened, dem if target == DEM else None)

    def _from_orbits(self, flattened: str, dem: Field | None) -> Correction:
        differences, wavelength = self._source.range_differences, self._source.wavelength
        assert differences
        assert wavelength

        def phase(rows: np.ndarray, cols: np.ndarray, heights: np.ndarray) -> np.ndarray:
            lengths = differences(rows, cols, heights)
            if flattened == ELLIPSOID:
                lengths = lengths - differences(rows, cols, 0 * heights)
            return 4 * np.pi / wavelength * self._two_way(lengths)

        phases = Interpolant(phase, self.window, *self._terrain[1])

        def correction(window: Window) -> Iterator[np.ndarray]:
            heights = dem(window)[0] if dem else 0.0
            return (phases.layer(image, window, heights) for image in range(len(phases)))

        return correction
