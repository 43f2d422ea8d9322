"""Remakes docs/images/dock.png in desktop QGIS: `make screenshot`.

It starts QGIS with a throw-away profile, and QGIS then runs this same file.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any, Callable

TARGET = "SARTOMO_SCREENSHOT"
WIDTH, HEIGHT, DOCK_WIDTH, LEGEND_WIDTH = 1400, 760, 390, 290
# Its distance (m), its tilt and its heading (degrees).
CAMERA = 450, 58, 55
# With the plugin enabled, and nothing fetched from the web.
PROFILE = """[PythonPlugins]
sartomo=true
[core]
httpsfeedqgisorg\\disabled=true
[fonts]
downloadMissingFonts=false
[plugin-manager]
automatically-check-for-updates=false
"""


def launch() -> None:
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        profile = home / "profiles" / "default"
        for part in ("QGIS", "python/plugins"):
            (profile / part).mkdir(parents=True)
        (profile / "python" / "plugins" / "sartomo").symlink_to(root)
        (profile / "QGIS" / "QGIS3.ini").write_text(PROFILE)
        picture = home / "dock.png"
        environment = {
            **os.environ,
            TARGET: str(picture),
            "QGIS_CUSTOM_CONFIG_PATH": folder,
            "QT_QPA_PLATFORM": "xcb",
        }
        command = ["qgis", "--nologo", "--noversioncheck", "--code", str(Path(__file__).resolve())]
        subprocess.run(command, env=environment, timeout=600, check=True)
        shutil.copy(picture, root / "docs" / "images" / "dock.png")


def wait_for(condition: Callable[[], Any]) -> None:
    from qgis.PyQt.QtCore import QEventLoop, QTimer

    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        loop = QEventLoop()
        QTimer.singleShot(500, loop.quit)
        loop.exec()
        if condition():
            return
    raise TimeoutError("QGIS did not get there.")


def pose() -> None:
    import processing
    import qgis._3d  # noqa: F401 (the bindings of the 3-D view)
    from qgis.core import QgsProject, QgsReferencedRectangle
    from qgis.PyQt.QtCore import QPoint, QRect, Qt
    from qgis.PyQt.QtWidgets import QAction, QApplication, QDialog, QDockWidget, QToolBar
    from qgis.utils import iface

    window, canvas, project = iface.mainWindow(), iface.mapCanvas(), QgsProject.instance()
    window.findChild(QAction, "SarTomoDemoAction").trigger()
    dock = window.findChild(QDockWidget, "SarTomoProfileDock")
    wait_for(lambda: dock.workbench.explorer.result)
    if len(dock.workbench.explorer.result.main.fitted["height"]) < 2:
        raise ValueError("The demo's look shows no layover.")
    dock.workbench.panel.tabs.setCurrentIndex(1)
    (points,), (footprints,) = map(project.mapLayersByName, ("Demo points", "Demo footprints"))
    parameters = {"INPUT": points, "FOOTPRINTS": footprints, "OUTPUT": "TEMPORARY_OUTPUT"}
    processing.runAndLoadResults("sartomo:buildingheights", parameters)
    project.viewSettings().setPresetFullExtent(
        QgsReferencedRectangle(points.extent(), points.crs())
    )
    window.findChild(QAction, "mActionNew3DMapCanvas").trigger()
    (view,) = iface.mapCanvases3D()

    layers = window.findChild(QDockWidget, "Layers")
    for other in window.findChildren(QDockWidget):
        other.setVisible(other in (dock, layers))
    for bar in window.findChildren(QToolBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        bar.hide()
    for part in (iface.messageBar(), window.statusBar()):
        part.hide()
    wait_for(lambda: not canvas.isDrawing())
    window.setGeometry(0, 0, WIDTH, HEIGHT)
    window.resizeDocks([dock, layers], [DOCK_WIDTH, LEGEND_WIDTH], Qt.Orientation.Horizontal)
    wait_for(lambda: not canvas.isDrawing())
    # The 3-D view's window takes the place of the map.
    windows = QApplication.topLevelWidgets()
    (frame,) = (each for each in windows if isinstance(each, QDialog) and each.isVisible())
    frame.setGeometry(QRect(canvas.mapToGlobal(QPoint()), canvas.size()))
    camera = view.cameraController()
    camera.setLookingAtPoint(camera.lookingAtPoint(), *CAMERA)
    for _ in range(6):
        wait_for(lambda: not view.scene().totalPendingJobsCount())
    picture = QApplication.primaryScreen().grabWindow(0, 0, 0, WIDTH, HEIGHT)
    # For PNG, a quality of 0 is the strongest compression.
    picture.save(os.environ[TARGET], "PNG", 0)


def pose_and_leave() -> None:
    """An orderly exit would stop to ask whether to save the project."""
    try:
        pose()
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)


if TARGET in os.environ:
    from qgis.PyQt.QtCore import QTimer

    QTimer.singleShot(0, pose_and_leave)
elif __name__ == "__main__":
    launch()
