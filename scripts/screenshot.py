"""Remakes docs/images/dock.png in desktop QGIS: `xvfb-run -a python3 scripts/screenshot.py`.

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
WIDTH, HEIGHT, DOCK_WIDTH, LEGEND_WIDTH = 1280, 780, 410, 302
# The part of the demo scene on the map: the left, top, right and bottom pixel.
VIEW = (38, 30, 78, 70)


def launch() -> None:
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        profile = home / "profiles" / "default"
        for part in ("QGIS", "python/plugins"):
            (profile / part).mkdir(parents=True)
        (profile / "python" / "plugins" / "sartomo").symlink_to(root)
        (profile / "QGIS" / "QGIS3.ini").write_text(
            "[PythonPlugins]\nsartomo=true\n[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"
            "httpsfeedqgisorg\\disabled=true\n"
        )
        picture = home / "dock.png"
        environment = {
            **os.environ,
            TARGET: str(picture),
            "QGIS_CUSTOM_CONFIG_PATH": folder,
            "QT_QPA_PLATFORM": "xcb",
            # QGIS takes its Python libraries from the first python3 on the path.
            "PATH": f"/usr/bin{os.pathsep}{os.environ['PATH']}",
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
    from qgis.core import QgsPointXY, QgsProject, QgsRectangle, QgsVectorLayer
    from qgis.PyQt.QtCore import QPoint, Qt
    from qgis.PyQt.QtTest import QTest
    from qgis.PyQt.QtWidgets import QAction, QDockWidget, QToolBar
    from qgis.utils import iface

    window, canvas = iface.mainWindow(), iface.mapCanvas()
    window.setGeometry(0, 0, WIDTH, HEIGHT)
    window.findChild(QDockWidget, "Browser").hide()
    for bar in window.findChildren(QToolBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        bar.setVisible(bar.objectName() in ("mFileToolBar", "mMapNavToolBar", "mPluginToolBar"))
    # One row of buttons leaves more room for the map.
    window.insertToolBar(iface.mapNavToolToolBar(), iface.pluginToolBar())
    window.findChild(QAction, "SarTomoDemoAction").trigger()
    dock = window.findChild(QDockWidget, "SarTomoProfileDock")
    explorer = dock.workbench.explorer
    wait_for(lambda: explorer.result)
    look = explorer.result.main.look

    stack = explorer.result.main.setup.stack.path
    path = str(Path(os.environ[TARGET]).with_name("scatterers.gpkg"))
    parameters = {"STACK": stack, "HEIGHT_MIN": -20, "HEIGHT_MAX": 45, "OUTPUT": path}
    processing.run("sartomo:invert", parameters)
    project = QgsProject.instance()
    points = project.addMapLayer(QgsVectorLayer(path, "Scatterers"), False)
    project.layerTreeRoot().insertLayer(0, points)
    docks = [dock, window.findChild(QDockWidget, "Layers")]
    window.resizeDocks(docks, [DOCK_WIDTH, LEGEND_WIDTH], Qt.Orientation.Horizontal)
    wait_for(lambda: not canvas.isDrawing())
    left, top, right, bottom = VIEW
    canvas.setExtent(QgsRectangle(left, -bottom, right, -top))
    canvas.refresh()

    place = canvas.getCoordinateTransform().transform(QgsPointXY(look.col + 0.5, -look.row - 0.5))
    QTest.mouseClick(
        canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(round(place.x()), round(place.y()))
    )
    wait_for(lambda: not explorer.runner.is_busy and not canvas.isDrawing())
    if len(explorer.result.main.explained.scatterers["height"]) < 2:
        raise ValueError(f"The look at {look} shows no layover.")
    iface.messageBar().clearWidgets()
    wait_for(lambda: not canvas.isDrawing())
    # For PNG, a quality of 0 is the strongest compression.
    window.grab().save(os.environ[TARGET], "PNG", 0)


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
