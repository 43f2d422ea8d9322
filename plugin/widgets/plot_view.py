"""The plot as a widget: it follows the theme, zooms, and reads out the cursor."""

from __future__ import annotations

from typing import Any, Callable

from qgis.PyQt.QtCore import QEvent, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QVBoxLayout, QWidget

from .plot import Plot
from .theme import LIGHT, theme_of

Drawing = Callable[[Plot], None]
ZOOM_STEP = 0.8


def _canvas() -> Any:
    """Qt is loaded by now, so matplotlib takes the same binding."""
    from matplotlib.figure import Figure

    try:
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    except ImportError:  # Before matplotlib 3.5.
        from matplotlib.backends.backend_qt5agg import FigureCanvasQTAgg
    return FigureCanvasQTAgg(Figure(figsize=(3.2, 2.4), dpi=96))


class PlotView(QWidget):
    # The horizontal position of a click.
    clicked = pyqtSignal(float)
    restyled = pyqtSignal()

    def __init__(self, least_height: int = 200) -> None:
        super().__init__()
        self._restyle = QTimer(self, singleShot=True, timeout=self._follow_theme)
        self.canvas = _canvas()
        self.canvas.setMinimumSize(200, least_height)
        self.canvas.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas)
        self._readout = QLabel(self.canvas)
        self._readout.hide()
        self._drawing: Drawing = lambda plot: None
        self._is_stale = False
        self._zoom: tuple[float, float] | None = None
        self.plot = self._new_plot()
        self.canvas.mpl_connect("resize_event", self._resized)
        self.canvas.mpl_connect("scroll_event", self._scrolled)
        self.canvas.mpl_connect("button_press_event", self._pressed)
        self.canvas.mpl_connect("motion_notify_event", self._read_out)
        self.canvas.mpl_connect("figure_leave_event", self._read_out)

    def _new_plot(self) -> Plot:
        theme = theme_of(self)
        self._readout.setStyleSheet(f"color: {theme.ink}; background: {theme.paper}; padding: 2px")
        return Plot(self.canvas.figure, theme, 0.9 * self.fontInfo().pixelSize() * 72 / 96)

    def draw(self, drawing: Drawing) -> None:
        """A zoom stays from look to look, as long as it lies within the whole range.

        On a tab that is not shown, drawing waits until it is.
        """
        self._drawing, self._is_stale = drawing, not self.isVisible()
        if self._is_stale:
            return
        drawing(self.plot)
        low, high = self.plot.span
        if self._zoom and low <= self._zoom[0] and self._zoom[1] <= high:
            self.plot.axes.set_ylim(self._zoom)
        self.plot.arrange()
        self.canvas.draw_idle()

    def save(self, path: str, title: str) -> None:
        """On white and at one size, whatever the dock looks like."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.8))
        plot = Plot(figure, LIGHT, 10)
        self._drawing(plot)
        if not self._is_stale:
            plot.axes.set_ylim(self.plot.axes.get_ylim())
        plot.set_title(title)
        plot.arrange()
        figure.savefig(path, dpi=200)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._is_stale:
            self.draw(self._drawing)

    def changeEvent(self, event: Any) -> None:
        super().changeEvent(event)
        if event.type() in (QEvent.Type.PaletteChange, QEvent.Type.StyleChange):
            # Qt is still going through the widgets.
            self._restyle.start()

    def _follow_theme(self) -> None:
        if theme_of(self) != self.plot.theme:
            self.plot = self._new_plot()
            self.draw(self._drawing)
            self.restyled.emit()

    def _resized(self, event: Any) -> None:
        self.plot.arrange()

    def _scrolled(self, event: Any) -> None:
        if event.inaxes and self.plot.axes.axison:
            factor, (low, high) = ZOOM_STEP**event.step, self.plot.axes.get_ylim()
            low, high = (event.ydata + (end - event.ydata) * factor for end in (low, high))
            if high - low > 0.1:
                lowest, highest = self.plot.span
                self._set_zoom((max(low, lowest), min(high, highest)))

    def _set_zoom(self, zoom: tuple[float, float]) -> None:
        self._zoom = None if zoom == self.plot.span else zoom
        self.plot.axes.set_ylim(zoom)
        self.canvas.draw_idle()

    def _pressed(self, event: Any) -> None:
        if event.inaxes and event.button == 1:
            self.clicked.emit(float(event.xdata))
        elif event.inaxes:
            self._set_zoom(self.plot.span)

    def _read_out(self, event: Any) -> None:
        is_over = event.name != "figure_leave_event" and event.inaxes and self.plot.axes.axison
        self._readout.setVisible(bool(is_over))
        if is_over:
            self._readout.setText(f"{event.ydata:.1f} {self.plot.unit}")
            self._readout.adjustSize()
            self._readout.move(2, self.canvas.height() - self._readout.height() - 2)
