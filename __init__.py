"""SAR tomography: a QGIS plugin, and an array API that needs no QGIS."""

import configparser
from pathlib import Path
from typing import Any

from .api import invert
from .solvers.errors import SartomoError

# All that is public. Every other name may change from one release to the next.
__all__ = ["SartomoError", "__version__", "invert"]

_metadata = configparser.ConfigParser(interpolation=None)
_metadata.read(Path(__file__).with_name("metadata.txt"), encoding="utf-8")
__version__ = _metadata["general"]["version"]


def classFactory(iface: Any) -> Any:
    """Give QGIS the plugin. `iface` is None in qgis_process."""
    from .plugin.main import SarTomoPlugin

    return SarTomoPlugin(iface)
