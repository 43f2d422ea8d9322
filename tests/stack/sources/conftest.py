import pytest
from processor_scene import MapScene, Scene

from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.choices import Choices
from sartomo.stack.sources.formats import import_stack


@pytest.fixture(scope="session")
def scene():
    return Scene()


@pytest.fixture(scope="session")
def left_scene():
    return Scene(side=-1)


@pytest.fixture(scope="session")
def map_scene():
    return MapScene()


@pytest.fixture(scope="session")
def left_map_scene():
    return MapScene(side=-1)


@pytest.fixture
def monitor():
    return Monitor()


@pytest.fixture
def load(monitor):
    """`load(path, "DEM", mirror=True)` gives the stack, without writing it."""

    def load(path, *choices, **more):
        return import_stack(path, Choices(*choices, **more), monitor)[0]

    return load
