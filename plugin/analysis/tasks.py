"""Background work for the dock: one piece at a time, and the newest wins."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...processing_provider.base.packages import missing_package
from ...solvers.errors import Cancelled, SartomoError
from ...solvers.numerics.blas import one_blas_thread
from ...stack.monitor import Monitor


class TaskMonitor(Monitor):
    """`check` stops superseded work. `check_preparation` spares what the next click needs too."""

    def __init__(self, tell: Callable[[str], None] = lambda text: None) -> None:
        super().__init__()
        self._tell = tell
        self.is_superseded = self.is_stopped = False

    def info(self, text: str) -> None:
        self._tell(text)

    def is_cancelled(self) -> bool:
        return self.is_superseded or self.is_stopped

    def check_preparation(self) -> None:
        if self.is_stopped:
            raise Cancelled


Work = Callable[[TaskMonitor], Iterator[Any]]


def submit(task: QgsTask) -> None:
    """Start a task whose Python half must outlive the dock, which may be unloaded in mid-run."""
    QgsApplication.taskManager().addTask(task)
    # As its own owner, it lives until QGIS deletes it.
    sip.transferto(task, task)


class _Task(QgsTask):
    produced = pyqtSignal(object)
    told = pyqtSignal(str)

    def __init__(self, work: Work, key: object) -> None:
        kinds = QgsTask.Flag
        flags = kinds.CanCancel | kinds.CancelWithoutPrompt
        super().__init__("SAR Tomography profile", flags | getattr(kinds, "Silent", flags))
        self._work, self.key = work, key
        self.monitor = TaskMonitor(self.told.emit)
        self.problem = ""

    def cancel(self) -> None:
        self.monitor.is_stopped = True
        super().cancel()

    def run(self) -> bool:
        try:
            self.monitor.check()
            with one_blas_thread():
                for result in self._work(self.monitor):
                    self.produced.emit(result)
        except Cancelled:
            pass
        except SartomoError as error:
            self.problem = str(error)
        except ModuleNotFoundError as error:
            self.problem = missing_package(error)
        except MemoryError:
            self.problem = "Out of memory. Close other programs, or narrow the height range."
        except Exception as error:
            # On this thread nobody else would report it.
            level = Qgis.MessageLevel.Critical
            QgsMessageLog.logMessage(traceback.format_exc(), "SAR Tomography", level)
            self.problem = f"Unexpected error: {error}. The message log has the details."
        # The dock shows a problem itself; on False, QGIS would announce a failed task as well.
        return True


class Runner(QObject):
    """Runs generators in a QgsTask, and passes on what the newest one yields."""

    produced = pyqtSignal(object)
    told = pyqtSignal(str)
    failed = pyqtSignal(str)
    busyChanged = pyqtSignal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._task: _Task | None = None
        self._waiting: tuple[Work, object] | None = None

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    def start(self, work: Work, key: object) -> None:
        """Work with the same `key` shares its preparation, which is therefore left to finish."""
        self._waiting = work, key
        if self._task is None:
            self._start_waiting()
            self.busyChanged.emit(True)
            return
        self._task.monitor.is_superseded = True
        if self._task.key != key:
            self._task.monitor.is_stopped = True

    def stop(self) -> None:
        self._waiting = None
        if self._task is not None:
            self._task.monitor.is_superseded = self._task.monitor.is_stopped = True

    def _start_waiting(self) -> None:
        assert self._waiting
        self._task, self._waiting = _Task(*self._waiting), None
        self._task.produced.connect(self._pass_result)
        self._task.told.connect(self._pass_news)
        self._task.taskCompleted.connect(self._end)
        self._task.taskTerminated.connect(self._end)
        submit(self._task)

    def _pass_result(self, result: object) -> None:
        if self._task is not None and not self._task.monitor.is_cancelled():
            self.produced.emit(result)

    def _pass_news(self, text: str) -> None:
        if self._task is not None and not self._task.monitor.is_stopped:
            self.told.emit(text)

    def _end(self) -> None:
        task, self._task = self._task, None
        if self._waiting:
            self._start_waiting()
            return
        if task is not None and not task.monitor.is_superseded:
            problem = "Cancelled." if task.monitor.is_stopped else task.problem
            if problem:
                self.failed.emit(problem)
        self.busyChanged.emit(False)
