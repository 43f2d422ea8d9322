"""Keeping BLAS to one thread while our own threads fill the cores."""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_")
]
_lock = threading.Lock()
_users: list[int] = []


@cache
def _controls() -> tuple[Any, Any] | None:
    """OpenBLAS's getter and setter, if that is numpy's BLAS."""
    core = "_core" if int(np.__version__.split(".")[0]) > 1 else "core"
    extension = importlib.import_module(f"numpy.{core}._multiarray_umath").__file__
    # A library shows the symbols of those that it links to, except on Windows.
    folder = Path(np.__file__).parent
    bundled = [*folder.glob(".libs/*openblas*"), *folder.parent.glob("numpy.libs/*openblas*")]
    for path in (extension, *bundled):
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(str(path))
            for name in _SETTERS:
                if hasattr(library, name):
                    return getattr(library, name.replace("set", "get")), getattr(library, name)
    return None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is process-wide, so the last of overlapping runs restores it."""
    controls = _controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        _users.append(_users[0] if _users else get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            before = _users.pop()
            if not _users:
                set_threads(before)
