"""What a click or a line on the map means: which stack, which settings and which looks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsPointXY, QgsProject

from ...solvers.errors import SartomoError
from ...stack.storage.stack import Stack, open_stack
from ..analysis.analyst import Options
from ..analysis.height_kinds import GeocodedLayer
from ..analysis.results import Look
from ..map.picking import Hit, geocoded_point_in_view, point_near
from ..map.placement import EarthPlacement, Placement
from ..widgets.settings_form import SettingsForm


class Target:
    """Remembers of the last click the result layer that it met, and the view that it was in."""

    def __init__(self, canvas: Any, settings: SettingsForm) -> None:
        self._canvas, self._settings = canvas, settings
        self.forget()

    def forget(self) -> None:
        self._hit: Hit | None = None
        self.is_on_earth = False
        self.leave_layer()

    def leave_layer(self) -> None:
        """Another stack of the scene has the same looks, but its heights may count otherwise."""
        self._geocoded_id = self.warning = ""

    def take(self, *places: QgsPointXY) -> list[Look]:
        """The look at each place. The settings follow the points there."""
        canvas, middle = self._canvas, places[0] + (places[-1] - places[0]) / 2
        hits = [point_near(canvas, place) for place in places]
        nearby = next(filter(None, hits), None) or point_near(canvas, middle)
        self.follow(nearby or geocoded_point_in_view(canvas, middle))
        if not nearby and not self.is_on_earth:
            self.is_on_earth = True
            earth = self.placement()
            self.is_on_earth = any(earth.holds(earth.look_at(each)) for each in (*places, middle))
        placement, is_line = self.placement(), len(places) > 1
        # In radar geometry a line's ends stay where they were drawn.
        return [
            hit.look if hit and (hit.is_geocoded or not is_line) else placement.look_at(place)
            for hit, place in zip(hits, places)
        ]

    def follow(self, hit: Hit | None) -> None:
        """Take the stack and the settings of a point's layer."""
        self.forget()
        if hit:
            self.warning = self._settings.adopt(hit.origin, hit.record)
            self._hit, self.is_on_earth = hit, hit.is_geocoded
            self._geocoded_id = hit.layer.id() if hit.is_geocoded else ""

    @property
    def geocoded(self) -> Any:
        return QgsProject.instance().mapLayer(self._geocoded_id)

    def placement(self) -> Placement:
        layer = self._settings.stack.currentLayer()
        if layer is None:
            raise SartomoError("The project has no stack. Add one.")
        stack, has_map = open_stack(layer.source()), self._canvas.mapSettings().destinationCrs()
        if self.is_on_earth and has_map.toProj() and {"latitude", "longitude"} <= {*stack.fields}:
            return EarthPlacement(self._canvas, stack)
        return Placement(self._canvas, stack.grid, layer.crs())

    def added_to(self, options: Options, stack: Stack, looks: list[Look]) -> Options:
        """The options with what the layer says of one look, or of a line's two ends."""
        hit, layer = self._hit, self.geocoded
        if hit and layer is not None:
            area = self.placement().area_of(looks, layer.crs())
            options = replace(options, geocoded=GeocodedLayer(layer, hit.record, stack, area))
        return replace(options, clicked=hit.point) if hit and looks == [hit.look] else options
