"""What the dock does: it turns clicks and lines into work, and work into what the panel shows."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...solvers.errors import SartomoError
from ..analysis.analyst import Analyst
from ..analysis.results import Look, Profile, Trace, Transect
from ..analysis.tasks import Runner, Work
from ..map.tools import ArrowKeys, LineTool, LookTool, Mark
from ..widgets.theme import HELD_COLOUR
from .panel import Panel
from .target import Target

PROFILE_HINT = (
    "With Profile pressed, click\na scatterer, or any place\nin the radar image.\n\n"
    "Arrow keys step to the next look."
)
TRANSECT_HINT = (
    "Drag a line on the map.\n\nAlong the radar's line of sight,\nit shows ground, facade and roof."
)
OUTSIDE = "That lies outside the stack. Click the radar image, or near a scatterer."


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
        self._target = Target(canvas, panel.settings)
        self._marks = Mark(canvas, HELD_COLOUR), Mark(canvas), Mark(canvas), Mark(canvas)
        self._held_mark, self._line_mark, self._look_mark, sketch = self._marks
        self._arrows = ArrowKeys(self)
        self.look_tool, self.line_tool = LookTool(canvas, self._arrows), LineTool(canvas, sketch)
        self.look_tool.setAction(panel.pick)
        self.line_tool.setAction(panel.cut)
        self.runner = Runner(self)
        panel.view.canvas.installEventFilter(self._arrows)
        for signal, slot in (
            (self.look_tool.clicked, self.click),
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
            self._start(look, line)
        except SartomoError as error:
            self._refuse(str(error))

    def _start(self, look: Look | None, line: tuple[Look, Look] | None) -> None:
        setup = self._panel.settings.setup()
        placement = self._target.placement()
        options = self._panel.compare.options(setup.stack.grid)
        work: Work
        self._look_mark.clear()
        if self.shows_transect and line:
            options = self._target.added_to(options, setup.stack, list(line))
            work = partial(self._analyst.transect, setup, *line, options)
        elif look and placement.holds(look):
            if self._target.geocoded is None:
                self._look_mark.show(placement.outline(look), placement.crs)
            options = self._target.added_to(options, setup.stack, [look])
            work = partial(self._analyst.profile, setup, look, options)
        else:
            self._look, self._arrows.is_enabled = None, False
            raise SartomoError(OUTSIDE)
        self.runner.start(work, setup.key)

    def click(self, place: QgsPointXY) -> None:
        try:
            (look,) = self._target.take(place)
        except SartomoError as error:
            self._look_mark.clear()
            self._refuse(str(error))
            return
        self.adopted.emit()
        self.show_look(look)

    def _cut(self, *places: QgsPointXY) -> None:
        try:
            start, end = self._target.take(*places)
        except SartomoError as error:
            self._refuse(str(error))
            return
        self.adopted.emit()
        if self._target.is_on_earth:
            crs = self._canvas.mapSettings().destinationCrs()
            self._line_mark.show([QgsGeometry.fromPolylineXY(list(places))], crs)
        else:
            placement = self._target.placement()
            self._line_mark.show([placement.line(start, end)], placement.crs)
        self._line = start, end
        self.refresh()

    def _step(self, right: int, down: int) -> None:
        try:
            placement = self._target.placement()
        except SartomoError as error:
            self._refuse(str(error))
            return
        if self._look and placement.holds(look := placement.neighbour(self._look, right, down)):
            place = placement.place_of(look)
            if self._target.geocoded is None and not self._canvas.extent().contains(place):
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
        self._target.leave_layer()
        if is_other_scene:
            self._target.forget()
            self._panel.compare.truth.setLayer(None)
            self.clear()
        elif self._look or self._line:
            self._refuse("")

    def _reproject(self) -> None:
        for mark in self._marks:
            mark.reproject()

    def _show(self, result: Profile | Transect) -> None:
        self._present(result)
        if not isinstance(result, Profile):
            return
        if (geocoded := self._target.geocoded) is not None:
            if result.places:
                self._look_mark.show(result.places, geocoded.crs())
            else:
                placement = self._target.placement()
                self._look_mark.show(placement.outline(result.main.look), placement.crs)
        self.profileShown.emit()

    def _redraw(self) -> None:
        if self.result:
            self._present(self.result)

    def _present(self, result: Profile | Transect) -> None:
        self.result = result
        self._panel.hold.setEnabled(isinstance(result, Profile))
        if isinstance(result, Profile):
            self._panel.show_profile(result, self.held, [self._target.warning])
        else:
            self._panel.show_transect(result, [self._target.warning])

    def _refuse(self, problem: str) -> None:
        self.runner.stop()
        self._fail(problem)

    def _fail(self, problem: str) -> None:
        self.result = None
        self._panel.hold.setEnabled(bool(self.held))
        heading = "No line drawn" if self.shows_transect else "No look chosen"
        hint = TRANSECT_HINT if self.shows_transect else PROFILE_HINT
        self._panel.show_hint("Nothing to show" if problem else heading, hint, problem)
