"""SAR tomography: a QGIS plugin, and an array API that needs no QGIS."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """Give QGIS the plugin. `iface` is None in qgis_process."""
    from .plugin.main import SarTomoPlugin

    return SarTomoPlugin(iface)
