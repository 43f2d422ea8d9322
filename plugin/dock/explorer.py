"""What the dock does: it turns clicks and lines into work, and work into what the panel shows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...solvers.errors import SartomoError
from ...stack.storage.stack import open_stack
from ..analysis.analyst import Analyst
from ..analysis.look_layers import LookLayer
from ..analysis.results import Look, Places, Profile, Trace, Transect
from ..analysis.tasks import Runner, Work
from ..map.picking import RESULT_KINDS, Hit, Placement, point_near
from ..map.tools import ArrowKeys, LineTool, LookTool, Mark
from ..widgets.theme import HELD_COLOUR
from .panel import Panel

PROFILE_HINT = (
    "With Profile pressed, click\nthe amplitude layer,\nor near a scatterer.\n\n"
    "Arrow keys step to the next look."
)
TRANSECT_HINT = (
    "Drag a line across the\namplitude layer.\n\nAlong a row, it shows\nground, facade and roof."
)
OUTSIDE = "That lies outside the stack. Click the amplitude layer, or near a scatterer."


class Explorer(QObject):
    # The settings were taken from a layer.
    adopted = pyqtSignal()
    profileShown = pyqtSignal()

    def __init__(self, canvas: Any, panel: Panel) -> None:
        super().__init__(panel)
        self._canvas, self._panel, self._analyst = canvas, panel, Analyst()
        self.shows_transect = False
        self.result: Profile | Transect | None = None
        self.held: list[Trace] = []
        self._look: Look | None = None
        self._line: tuple[Look, Look] | None = None
        # Of the last click: the geocoded layer that it hit, and a warning about that layer.
        self._geocoded_id = self._warning = ""
        self._marks = Mark(canvas, HELD_COLOUR), Mark(canvas), Mark(canvas), Mark(canvas)
        self._held_mark, self._line_mark, self._look_mark, sketch = self._marks
        self._arrows = ArrowKeys(self)
        self.look_tool, self.line_tool = LookTool(canvas, self._arrows), LineTool(canvas, sketch)
        self.look_tool.setAction(panel.pick)
        self.line_tool.setAction(panel.cut)
        self.runner = Runner(self)
        panel.view.canvas.installEventFilter(self._arrows)
        for signal, slot in (
            (self.look_tool.clicked, self._click),
            (self.line_tool.drawn, self._cut),
            (self._arrows.pressed, self._step),
            (self.runner.produced, self._show),
            (self.runner.failed, self._fail),
            (self.runner.told, panel.detail.setText),
            (self.runner.busyChanged, panel.set_busy),
            (panel.pick.triggered, self.start_picking),
            (panel.cut.triggered, self.start_cutting),
            (panel.hold.triggered, self._hold),
            (panel.view.restyled, self._redraw),
            (panel.view.clicked, self._click_transect),
            (panel.settings.changed, self.refresh),
            (panel.settings.stackChanged, self._change_stack),
            (panel.compare.changed, self.refresh),
            (canvas.destinationCrsChanged, self._reproject),
        ):
            signal.connect(slot)
        self._fail("")

    def start_picking(self) -> None:
        self._use(self.look_tool, shows_transect=False)

    def start_cutting(self) -> None:
        self._use(self.line_tool, shows_transect=True)

    def _use(self, tool: Any, shows_transect: bool) -> None:
        self._canvas.setMapTool(tool)
        tool.action().setChecked(True)
        if shows_transect != self.shows_transect:
            self.shows_transect = shows_transect
            self._fail("")
            self.refresh()

    def show_look(self, look: Look) -> None:
        self._look = look
        self.refresh()

    def clear(self, problem: str = "") -> None:
        """Forget the look and the line, and take their marks off the map."""
        self._look = self._line = None
        self.held = []
        self._panel.hold.setChecked(False)
        for mark in self._marks:
            mark.clear()
        self._refuse(problem)

    def rest(self) -> None:
        """Leave the map alone until a tool is chosen again."""
        for tool in (self.look_tool, self.line_tool):
            self._canvas.unsetMapTool(tool)
        self.clear()

    def remove(self) -> None:
        self.rest()
        self._canvas.destinationCrsChanged.disconnect(self._reproject)
        for tool in (self.look_tool, self.line_tool):
            sip.delete(tool)
        for mark in self._marks:
            mark.remove()

    def refresh(self) -> None:
        """Work out the look or the line again, with the settings as they are now."""
        look, line = self._look, self._line
        self._arrows.is_enabled = look is not None and not self.shows_transect
        if (line if self.shows_transect else look) is None:
            return
        try:
            setup = self._panel.settings.setup()
        except SartomoError as error:
            self._refuse(str(error))
            return
        placement = Placement(self._canvas, setup.stack.grid, self._stack_layer().crs())
        options = self._panel.compare.options(setup.stack.grid)
        work: Work
        if self.shows_transect and line:
            self._look_mark.clear()
            work = partial(self._analyst.transect, setup, *line, options)
        elif look and placement.holds(look):
            if (geocoded := self._geocoded()) is not None:
                self._look_mark.clear()
                options = replace(options, geocoded=LookLayer(geocoded, setup.stack.grid))
            else:
                self._look_mark.show(placement.outline(look), placement.crs)
            work = partial(self._analyst.profile, setup, look, options)
        else:
            self._look, self._arrows.is_enabled = None, False
            self._look_mark.clear()
            self._refuse(OUTSIDE)
            return
        self.runner.start(work, setup.key)

    def _stack_layer(self) -> Any:
        return self._panel.settings.stack.currentLayer()

    def _geocoded(self) -> Any:
        return QgsProject.instance().mapLayer(self._geocoded_id)

    def _placement(self) -> Placement:
        layer = self._stack_layer()
        if layer is None:
            raise SartomoError("The project has no stack. Add one.")
        return Placement(self._canvas, open_stack(layer.source()).grid, layer.crs())

    def _adopt(self, hit: Hit | None) -> None:
        """Take the stack and the settings of the layer that was hit."""
        settings, self._warning = self._panel.settings, ""
        if hit and hit.record.get("kind") in RESULT_KINDS:
            self._warning = settings.adopt(hit.layer, hit.record, settings.follows.isChecked())
            self.adopted.emit()
        self._geocoded_id = hit.layer.id() if hit and hit.is_geocoded else ""

    def _click(self, place: QgsPointXY) -> None:
        try:
            hit = point_near(self._canvas, place)
            self._adopt(hit)
            self.show_look(hit.look if hit else self._placement().look_at(place))
        except SartomoError as error:
            self._look_mark.clear()
            self._refuse(str(error))

    def _cut(self, *places: QgsPointXY) -> None:
        """On a geocoded map, the line joins the looks of the points at its ends."""
        try:
            hits = [point_near(self._canvas, place) for place in places]
            self._adopt(hits[0] or hits[1] or point_near(self._canvas, _middle(*places)))
            placement = self._placement()
            if self._geocoded_id and not all(hits) and not placement.grid.has_crs:
                raise SartomoError("On a geocoded map, start and end the line on a scatterer.")
            start, end = (
                hit.look if hit and hit.is_geocoded else placement.look_at(place)
                for hit, place in zip(hits, places)
            )
        except SartomoError as error:
            self._refuse(str(error))
            return
        if self._geocoded_id:
            crs = self._canvas.mapSettings().destinationCrs()
            self._line_mark.show([QgsGeometry.fromPolylineXY(list(places))], crs)
        else:
            self._line_mark.show([placement.line(start, end)], placement.crs)
        self._line = start, end
        self.refresh()

    def _step(self, right: int, down: int) -> None:
        try:
            placement = self._placement()
        except SartomoError as error:
            self._refuse(str(error))
            return
        if self._look and placement.holds(look := placement.neighbour(self._look, right, down)):
            place = placement.place_of(look)
            if not self._geocoded_id and not self._canvas.extent().contains(place):
                self._canvas.setCenter(place)
                self._canvas.refresh()
            self.show_look(look)

    def _click_transect(self, distance: float) -> None:
        if isinstance(self.result, Transect):
            nearest = np.abs(self.result.distances - distance).argmin()
            self._look = Look(int(self.result.rows[nearest]), int(self.result.cols[nearest]))
            self.start_picking()

    def _hold(self, is_holding: bool) -> None:
        self.held = [self.result.main] if is_holding and isinstance(self.result, Profile) else []
        self._panel.hold.setChecked(bool(self.held))
        shapes, crs = self._look_mark.shown
        self._held_mark.show(shapes if self.held else [], crs)
        self._redraw()

    def _change_stack(self, is_other_scene: bool) -> None:
        """Within a scene the look stays, to be compared before and after calibration."""
        self._geocoded_id = self._warning = ""
        if is_other_scene:
            self._panel.compare.truth.setLayer(None)
            self.clear()
        elif self._look or self._line:
            self._refuse("")

    def _reproject(self) -> None:
        for mark in self._marks:
            mark.reproject()

    def _show(self, result: Profile | Places | Transect) -> None:
        if not isinstance(result, Places):
            self._present(result)
            if isinstance(result, Profile):
                self.profileShown.emit()
        elif (geocoded := self._geocoded()) is not None:
            self._look_mark.show(result.points, geocoded.crs())

    def _redraw(self) -> None:
        if self.result:
            self._present(self.result)

    def _present(self, result: Profile | Transect) -> None:
        self.result = result
        self._panel.hold.setEnabled(isinstance(result, Profile))
        if isinstance(result, Profile):
            self._panel.show_profile(result, self.held, [self._warning])
        else:
            self._panel.show_transect(result, [self._warning])

    def _refuse(self, problem: str) -> None:
        self.runner.stop()
        self._fail(problem)

    def _fail(self, problem: str) -> None:
        self.result = None
        self._panel.hold.setEnabled(bool(self.held))
        heading = "No line drawn" if self.shows_transect else "No look chosen"
        hint = TRANSECT_HINT if self.shows_transect else PROFILE_HINT
        self._panel.show_hint("Nothing to show" if problem else heading, hint, problem)


def _middle(start: QgsPointXY, end: QgsPointXY) -> QgsPointXY:
    return start + (end - start) / 2
