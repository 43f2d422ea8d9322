"""Loads the checkout as `sartomo`, whatever its folder is called, and shares fixtures."""

import gc
import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

_spec = importlib.util.spec_from_file_location("sartomo", ROOT / "__init__.py")
sys.modules["sartomo"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["sartomo"])

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["SARTOMO_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared_data():
    """The public data beside the checkout. In CI its absence is a failure."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture(scope="session")
def provider(qgis_app, qgis_processing):
    """The provider, registered as qgis_process does it."""
    plugin = sys.modules["sartomo"].classFactory(None)
    plugin.initProcessing()
    yield qgis_app.processingRegistry().providerById("sartomo")
    plugin.unload()
    _delete_leaked_layers()


def _delete_leaked_layers():
    """QGIS keeps the exception of each failed run, and with it the test's frame and its layers.

    A layer that outlives QGIS's providers crashes Python at its exit.
    """
    from qgis.core import QgsMapLayer, QgsProcessingContext
    from qgis.PyQt import sip

    for each in gc.get_objects():
        is_leaked = issubclass(type(each), (QgsMapLayer, QgsProcessingContext))
        if is_leaked and not sip.isdeleted(each) and sip.ispyowned(each):
            sip.delete(each)


@pytest.fixture(scope="session")
def run(provider):
    """`run("invert", STACK=...)` gives the results, with the log's text under "log"."""
    import processing
    from qgis.core import QgsProcessingFeedback

    def run(name, feedback=None, **parameters):
        feedback = feedback or QgsProcessingFeedback()
        values = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
        results = processing.run(f"sartomo:{name}", values, feedback=feedback)
        # QGIS cannot read numpy's scalars, in a model or in qgis_process.
        assert not [key for key, value in results.items() if isinstance(value, np.generic)]
        return {**results, "log": feedback.textLog()}

    return run
