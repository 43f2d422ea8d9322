"""Keeping QGIS's background threads alive, for the sake of the CRSs that were made on them.

QGIS caches a CRS for all threads, but frees its PROJ half when the thread that first made it ends,
which an idle one does after 30 seconds. The CRS still calls itself valid. Transforms with it then
do nothing, and on QGIS 3.22 the next drawing of a map in radar geometry crashes.
"""

from __future__ import annotations

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QThreadPool

NEVER = -1


def keep_threads() -> None:
    """Not to be undone on unloading, since layers go on using those CRSs."""
    manager = QgsApplication.taskManager()
    # Later releases of QGIS give tasks a pool of their own.
    own = [manager.threadPool()] if hasattr(manager, "threadPool") else []
    for pool in (QThreadPool.globalInstance(), *own, *manager.findChildren(QThreadPool)):
        pool.setExpiryTimeout(NEVER)
