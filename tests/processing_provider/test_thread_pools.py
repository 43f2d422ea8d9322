"""A CRS that an algorithm made in the background must outlive the run."""

import subprocess
import sys

from helpers import ROOT

SCRIPT = """
import importlib.util, os, sys, time
from qgis.core import *
from qgis.PyQt.QtCore import QThreadPool
application = QgsApplication([], False)
application.initQgis()
QThreadPool.globalInstance().setExpiryTimeout(50)  # In place of 30 seconds.
spec = importlib.util.spec_from_file_location("sartomo", sys.argv[1])
sartomo = sys.modules["sartomo"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sartomo)
plugin = sartomo.classFactory(None)
plugin.initProcessing()

class Task(QgsTask):
    def run(self):
        self.crs = QgsCoordinateReferenceSystem("EPSG:32635")
        return True

task = Task()
application.taskManager().addTask(task)
task.waitForFinished()
time.sleep(0.5)
degrees, context = QgsCoordinateReferenceSystem("EPSG:4326"), QgsCoordinateTransformContext()
print(round(QgsCoordinateTransform(task.crs, degrees, context).transform(5e5, 0).x()), flush=True)
os._exit(0)
"""


def test_a_crs_from_a_task_still_transforms_after_a_pause():
    command = [sys.executable, "-c", SCRIPT, ROOT / "__init__.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    # The central meridian of zone 35.
    assert done.stdout.split() == ["27"], done.stderr
