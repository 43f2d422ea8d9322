"""SAR tomography: a QGIS plugin, and a Python API that needs no QGIS."""

import configparser
from pathlib import Path
from typing import Any

from .api import invert
from .solvers.errors import SartomoError

# All that is public. Every other name may change from one release to the next.
__all__ = ["SartomoError", "__version__", "invert", "reconstruct"]

_metadata = configparser.ConfigParser(interpolation=None)
_metadata.read(Path(__file__).with_name("metadata.txt"), encoding="utf-8")
__version__ = _metadata["general"]["version"]


def reconstruct(source: Any, output: Any, **settings: Any) -> dict[str, str]:
    """The whole job, as sartomo:reconstruct does it. It needs GDAL, but not QGIS.

    source: the path of a processor's folder or main file, of an acquisition table or of a stack.
    output: the GeoPackage for the points.
    settings: the algorithm's other parameters in lower case, such as `dem`, `extent`, `motion`,
        `timeseries`, `amplitude` or `report`. `calibrated` is beside the output unless it is
        given, or None. `quiet=True` hides the log and the progress.

    Returns the algorithm's outputs: the files' paths, "VERDICT" and "FINDINGS". Raises
    `SartomoError` for bad input, and then writes nothing.
    """
    # Here, since `invert` works without GDAL.
    try:
        from .stack.reconstruction.from_python import reconstruct_files
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "osgeo":
            raise
        raise SartomoError(
            "Reading files needs GDAL's Python bindings. Install them with your system's package "
            "(python3-gdal) or from conda-forge (gdal)."
        ) from None

    return reconstruct_files(source, output, settings)


def classFactory(iface: Any) -> Any:
    """Give QGIS the plugin. `iface` is None in qgis_process."""
    from .plugin.main import SarTomoPlugin

    return SarTomoPlugin(iface)
