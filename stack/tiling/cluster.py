"""Running tiles on a dask.distributed cluster. Its workers need this package, but not QGIS."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator, Iterable
from functools import partial
from itertools import islice
from typing import Any, Callable

from ...solvers.errors import Cancelled, SartomoError
from ..monitor import Monitor
from .threads import Item, Result

CONNECT_SECONDS = 10
TILES_IN_FLIGHT = 8
SET_UP = (
    "The scheduler and every worker need this version of sartomo (pip install), GDAL, and the "
    "stack under the same path."
)


def connect(address: str) -> Any:
    """A client, to be used in a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        raise SartomoError(
            "SCHEDULER needs Dask, which QGIS cannot find. Run 'pip install distributed' with "
            "QGIS's Python, or leave SCHEDULER empty to work on this computer."
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SartomoError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Give the address that "
            "'dask scheduler' prints, or leave SCHEDULER empty to work on this computer."
        ) from None


def on_cluster(
    client: Any,
    work: Callable[[Item], Result],
    tiles: Iterable[Item],
    monitor: Monitor,
) -> Generator[Result, None, None]:
    """The tiles' results in order. The scheduler gives a dead worker's tiles to another."""
    waiting = iter(tiles)
    running: deque[Any] = deque()
    try:
        threads = sum(client.nthreads().values())
        if not threads:
            monitor.warn("The scheduler has no workers yet. Start some with 'dask worker'.")
        while True:
            room = TILES_IN_FLIGHT + 2 * threads - len(running)
            # Bound in a partial, since Dask would take the tuples for tasks of its own.
            tasks = [partial(work, tile) for tile in islice(waiting, max(room, 0))]
            running.extend(client.submit(task, pure=False) for task in tasks)
            if not running:
                return
            while not running[0].done():
                monitor.check()
                if client.status != "running":
                    raise OSError("the connection was lost")
                time.sleep(0.02)
            yield running.popleft().result()
            threads = sum(client.nthreads().values())
    except Cancelled:
        raise
    except Exception as error:
        raise SartomoError(f"The Dask cluster failed: {str(error).rstrip('.')}. {SET_UP}") from None
