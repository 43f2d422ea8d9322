"""The dock's widgets, and how results appear in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QSize, Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QMenu,
    QProgressBar,
    QSplitter,
    QStackedWidget,
    QTabWidget,
    QToolBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..analysis.results import Look, Profile, Trace, Transect, label_of
from ..widgets.compare_form import CompareForm
from ..widgets.forms import paragraph, scrolling
from ..widgets.height_figures import draw_profile, draw_transect
from ..widgets.plot_view import PlotView
from ..widgets.result_tables import ResultTables
from ..widgets.settings_form import SettingsForm
from ..widgets.theme import icon
from ..widgets.time_figure import draw_series, series_of

COUNTS = ("no scatterer", "1 scatterer", "2 scatterers", "3 scatterers")
# Quick work shows no progress bar, which would only flicker.
BUSY_DELAY = 250  # ms


class Panel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.heading, self.detail, self.notes = paragraph(bold=True), paragraph(), paragraph()
        self.notes.setStyleSheet(
            "background: rgba(255, 170, 0, 45); border-left: 3px solid #e89a00; padding: 4px"
        )
        # What an exported figure is headed with.
        self.title = ""
        self.view, self.tables = PlotView(), ResultTables()
        self.settings, self.compare = SettingsForm(), CompareForm()
        self.time, self._no_series = PlotView(least_height=120), paragraph()
        self.time.setToolTip("Dots: measured, ± one standard deviation. Lines: the fitted motion.")
        self._no_series.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._time_pages = QStackedWidget()
        for page in (self._no_series, self.time):
            self._time_pages.addWidget(page)
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolling(self.tables), "Result")
        self.tabs.addTab(self._time_pages, "Time")
        self.tabs.addTab(scrolling(self.settings), "Settings")
        self.tabs.addTab(scrolling(self.compare), "Compare")
        self._progress = QProgressBar(maximum=0, textVisible=False)
        self._progress.setFixedHeight(4)
        policy = self._progress.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._progress.setSizePolicy(policy)
        self._progress.hide()
        self._delay = QTimer(self, singleShot=True, interval=BUSY_DELAY)
        self._delay.timeout.connect(self._progress.show)
        self._lay_out()

    def _lay_out(self) -> None:
        upper = QWidget()
        column = QVBoxLayout(upper)
        column.setContentsMargins(4, 0, 4, 0)
        column.setSpacing(2)
        for widget in (self.heading, self.detail, self._progress, self.view, self.notes):
            column.addWidget(widget, int(widget is self.view))
        self._splitter = splitter = QSplitter(Qt.Orientation.Vertical)
        splitter.addWidget(upper)
        splitter.addWidget(self.tabs)
        splitter.setCollapsible(0, False)
        splitter.setStretchFactor(0, 1)
        splitter.setSizes([300, 15 * self.fontMetrics().height()])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._toolbar())
        layout.addWidget(splitter)

    def _toolbar(self) -> QToolBar:
        bar, keep, stock = QToolBar(), QMenu("Keep", self), QgsApplication.getThemeIcon
        bar.setIconSize(QSize(20, 20))

        def add(owner: Any, picture: Any, text: str, tip: str = "", checkable: bool = False) -> Any:
            action = owner.addAction(picture, text)
            action.setToolTip(f"<b>{text}</b><br>{tip}")
            action.setCheckable(checkable)
            return action

        self.pick = add(bar, icon("profile"), "Profile", "Click a look on the map.", True)
        self.cut = add(bar, icon("transect"), "Transect", "Draw a line on the map.", True)
        self._mode_buttons = [bar.widgetForAction(action) for action in (self.pick, self.cut)]
        bar.addSeparator()
        tip = "Keep this curve in the plot while you click other looks or change the settings."
        self.hold = add(bar, icon("hold"), "Hold", tip, True)
        self.save_figure = keep.addAction(stock("/mActionSaveMapAsImage.svg"), "Export Figure…")
        self.save_numbers = keep.addAction(stock("/mActionOpenTable.svg"), "Export Numbers…")
        self.save_series = keep.addAction(stock("/mIconFieldDate.svg"), "Export Time Series…")
        keep.addSeparator()
        self.add_points = keep.addAction(stock("/mIconPointLayer.svg"), "Add Scatterers to Layer")
        self.collect = keep.addAction("Add Every Clicked Look")
        self.collect.setCheckable(True)
        button = QToolButton(icon=stock("/mActionFileSave.svg"))
        button.setToolTip("<b>Keep</b><br>Export the plot, or add its scatterers to a layer.")
        button.setMenu(keep)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        bar.addWidget(button)
        tip = "Open Invert with these settings, to find the scatterers of the whole stack."
        self.invert = add(bar, stock("/mActionStart.svg"), "Invert…", tip)
        return bar

    def resizeEvent(self, event: Any) -> None:
        """Words give way before any button would be hidden. A flat dock has its tabs aside."""
        super().resizeEvent(event)
        ways, is_flat = Qt.Orientation, self.width() > 2 * self.height()
        if is_flat != (self._splitter.orientation() == ways.Horizontal):
            self._splitter.setOrientation(ways.Horizontal if is_flat else ways.Vertical)
            whole = self.width() if is_flat else self.height()
            self._splitter.setSizes([2 * whole // 3, whole // 3])
        styles, is_wide = Qt.ToolButtonStyle, self.width() >= 19 * self.fontMetrics().height()
        for button in self._mode_buttons:
            button.setToolButtonStyle(
                styles.ToolButtonTextBesideIcon if is_wide else styles.ToolButtonIconOnly
            )

    def set_busy(self, is_busy: bool) -> None:
        if is_busy:
            self._delay.start()
        else:
            self._delay.stop()
            self._progress.hide()

    def set_notes(self, notes: Sequence[str]) -> None:
        self.notes.setText("\n".join(filter(None, notes)))
        self.notes.setVisible(any(notes))

    def show_hint(self, heading: str, hint: str, problem: str = "") -> None:
        self._show(heading, "", [problem], has_result=False)
        self.view.draw(lambda plot: plot.message(hint))
        self.tables.clear()

    def show_profile(self, profile: Profile, held: list[Trace], notes: Sequence[str]) -> None:
        main = profile.main
        count = COUNTS[len(main.explained.scatterers["height"])]
        heading = f"{str(main.look).capitalize()}: {count}"
        if any(trace.kind != main.kind for trace in held):
            notes = [*notes, f"The held look is drawn by another scale: {held[0].kind.label}."]
        self._show(heading, self._method(main), [*notes, *profile.notes])
        self.view.draw(lambda plot: draw_profile(plot, profile, held))
        self.tables.show_traces(profile.with_held(held), self.view.plot.theme)
        if any(series_of(profile, held)):
            self.time.draw(lambda plot: draw_series(plot, profile, held))
            self._time_pages.setCurrentWidget(self.time)
            self.save_series.setEnabled(True)
        else:
            self._no_series.setText(str(main.history))

    def show_transect(self, transect: Transect, notes: Sequence[str]) -> None:
        start, end = (Look(transect.rows[n], transect.cols[n]) for n in (0, -1))
        heading = f"{str(start).capitalize()} to {end}"
        self._show(heading, self._method(transect), [*notes, *transect.notes])
        self.view.draw(lambda plot: draw_transect(plot, transect))
        found = transect.scatterers
        layover = np.count_nonzero((found["rank"] == 1) & (found["scatterers"] > 1))
        self.tables.clear(
            f"{len(found['rank']):,} scatterers in {len(transect.rows):,} looks, of which "
            f"{layover:,} have layover. Brighter is a stronger echo.\n\nClick the slice to see a "
            "look's profile. The wheel zooms, and a right click shows all heights again."
        )

    def _show(
        self, heading: str, detail: str, notes: Sequence[str], has_result: bool = True
    ) -> None:
        self.title = f"{heading}\n{detail}"
        self.heading.setText(heading)
        self.detail.setText(detail)
        self.set_notes(notes)
        for action in (self.save_figure, self.save_numbers, self.add_points):
            action.setEnabled(has_result)
        self.save_series.setEnabled(False)
        self._no_series.setText("Click a look to see how its scatterers moved.")
        self._time_pages.setCurrentWidget(self._no_series)

    def _method(self, result: Trace | Transect) -> str:
        inversion, has_images = result.inversion, result.setup.stack.header.pairs is None
        graph, motion = inversion.model.graph, inversion.settings.motion.model
        kind = "images" if has_images and not graph else "pairs"
        used = f"{len(graph or inversion.model.images)}\xa0{kind}"
        moving = "" if motion == "None" else f", {motion.lower()} motion"
        return f"{self.settings.stack.currentText()}: {label_of(inversion)}, {used}{moving}"
