import pytest
from processor_scene import Scene

from sartomo.stack.monitor import Monitor
from sartomo.stack.sources.assembly import import_stack
from sartomo.stack.sources.description import Settings


@pytest.fixture(scope="session")
def scene():
    return Scene()


@pytest.fixture(scope="session")
def left_scene():
    return Scene(side=-1)


@pytest.fixture
def monitor():
    return Monitor()


@pytest.fixture
def load(monitor):
    """`load(path, "DEM", mirror=True)` gives the stack, without writing it."""

    def load(path, *settings, extent=None, **more):
        return import_stack(path, Settings(*settings, **more), monitor, extent)[0]

    return load
