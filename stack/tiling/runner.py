"""Running a step's tiles here or on a cluster, whichever the user chose."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable
from functools import lru_cache, partial
from typing import Any, Callable, NamedTuple

from ... import __version__
from ...solvers.errors import SartomoError
from ...solvers.numerics.blas import one_blas_thread
from ..monitor import Monitor
from ..storage.stack import Stack, open_stack
from .cluster import connect, on_cluster
from .threads import Item, Result, on_threads


class Recipe(NamedTuple):
    """How a worker repeats our work: `prepare(stack, *arguments)` gives it.

    `prepare` is a module's function, and the arguments are plain values.
    """

    prepare: Callable[..., Any]
    arguments: tuple[Hashable, ...]


def run_tiles(
    work: Callable[[Item, Callable[[], None]], Result],
    tiles: Iterable[Item],
    stack: Stack,
    recipe: Recipe,
    threads: int,
    scheduler: str,
    monitor: Monitor,
) -> Generator[Result, None, None]:
    """`work(tile, check)` for each tile, in order. With a scheduler, the stack must be on disk."""
    if not scheduler:
        yield from on_threads(work, tiles, threads, monitor)
        return
    with connect(scheduler) as client:
        order = (__version__, stack.path, stack.id, recipe)
        yield from on_cluster(client, partial(_work_on, order), tiles, monitor)


def _work_on(order: tuple[str, str, str, Recipe], tile: Any) -> Any:
    with one_blas_thread():
        return _prepared(*order)(tile, lambda: None)


@lru_cache(maxsize=2)
def _prepared(version: str, path: str, stack_id: str, recipe: Recipe) -> Any:
    if version != __version__:
        raise SartomoError(f"it has sartomo {__version__}, and this is {version}.")
    stack = open_stack(path)
    if stack.id != stack_id:
        raise SartomoError(f"it sees another stack at {path}.")
    return recipe.prepare(stack, *recipe.arguments)
