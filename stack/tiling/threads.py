"""Running tiles on threads, with their results in order."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Callable, TypeVar

from ...solvers.errors import Cancelled
from ...solvers.numerics.blas import one_blas_thread
from ..monitor import Monitor

Item = TypeVar("Item")
Result = TypeVar("Result")


def on_threads(
    work: Callable[[Item, Callable[[], None]], Result],
    items: Iterable[Item],
    threads: int,
    monitor: Monitor,
) -> Generator[Result, None, None]:
    """`work(item, check)` for each item. Only a few results wait in memory at any time."""
    with one_blas_thread():
        if threads == 1:
            yield from (work(item, monitor.check) for item in items)
        else:
            yield from _pooled(work, items, threads, monitor)


def _pooled(
    work: Callable[[Item, Callable[[], None]], Result],
    items: Iterable[Item],
    threads: int,
    monitor: Monitor,
) -> Generator[Result, None, None]:
    stopped = threading.Event()

    def check() -> None:
        if stopped.is_set():
            raise Cancelled
        monitor.check()

    waiting = iter(items)
    running: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads, "sartomo") as pool:
        try:
            running.extend(pool.submit(work, item, check) for item in islice(waiting, threads + 1))
            while running:
                while not wait([running[0]], timeout=0.1).done:
                    monitor.check()
                result = running.popleft().result()
                running.extend(pool.submit(work, item, check) for item in islice(waiting, 1))
                yield result
        finally:
            stopped.set()
            for future in running:
                future.cancel()
