"""Getting the most from numpy's BLAS inside QGIS."""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import sys
import threading
import timeit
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
_LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
_ROW_MAJOR, _AS_IT_IS, _TRANSPOSED = 101, 111, 112
# Below this many multiplications, a call through ctypes costs more than it saves.
_SMALL = 20_000
# A tuned BLAS outruns numpy's own loops some 30 times, and the reference BLAS 3 times.
_TUNED = 8
_lock = threading.Lock()
_users: list[int] = []


@cache
def _libraries() -> list[Any]:
    """Handles through which numpy's own BLAS can be reached, the likeliest first."""
    core = "_core" if int(np.__version__.split(".")[0]) > 1 else "core"
    extension = importlib.import_module(f"numpy.{core}._multiarray_umath").__file__
    # A library shows the symbols of those that it links to, except on Windows.
    folder = Path(np.__file__).parent
    # The places of old wheels, of new wheels and of OSGeo4W.
    places = folder / ".libs", folder.with_name("numpy.libs"), folder / "_core"
    bundled = [path for place in places for path in place.glob("*openblas*")]
    libraries = []
    for path in (extension, *bundled):
        with contextlib.suppress(OSError):
            libraries.append(ctypes.CDLL(str(path)))
    return libraries


@cache
def _displaced_gemm(dtype: np.dtype) -> Any:
    """numpy's own matrix product, if another library's has taken its place; else None.

    On Linux, QGIS loads GSL's plain CBLAS first, and numpy's calls then end up there. That is
    some twenty times slower than the OpenBLAS which numpy links to.
    """
    name = f"cblas_{_LETTERS.get(dtype.name)}gemm"
    if sys.platform != "linux" or not _libraries():
        return None
    own, first = (getattr(library, name, None) for library in (_libraries()[0], ctypes.CDLL(None)))
    if own is None or first is None or len({_address(own), _address(first)}) == 1:
        return None
    pointer, size = ctypes.c_void_p, ctypes.c_int
    scalar = {"float32": ctypes.c_float, "float64": ctypes.c_double}.get(dtype.name, pointer)
    own.argtypes = [*[size] * 6, scalar, pointer, size, pointer, size, scalar, pointer, size]
    own.restype = None
    return own


def _address(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for the products that take most of the time."""
    dtype = np.result_type(left, right)
    gemm = _displaced_gemm(dtype)
    if gemm is None or left.ndim < 2 or right.ndim != 2 or left.shape[-1] != len(right):
        return left @ right
    if left.size * right.shape[1] < _SMALL:
        return left @ right
    rows, inner, cols = left.size // len(right), len(right), right.shape[1]
    a, a_turn = _operand(left.reshape(rows, inner), dtype)
    b, b_turn = _operand(right, dtype)
    result, scalars = np.empty((*left.shape[:-1], cols), dtype), np.array([1, 0], dtype)
    one, zero = (1, 0) if dtype.kind == "f" else (scalars.ctypes.data, scalars[1:].ctypes.data)
    operands = (a.ctypes.data, a.shape[1], b.ctypes.data, b.shape[1])
    gemm(
        _ROW_MAJOR,
        a_turn,
        b_turn,
        rows,
        cols,
        inner,
        one,
        *operands,
        zero,
        result.ctypes.data,
        cols,
    )
    return result


def _operand(matrix: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int]:
    """The matrix or its transpose in row-major order, whichever needs no copy."""
    if matrix.flags.f_contiguous and not matrix.flags.c_contiguous:
        return np.ascontiguousarray(matrix.T, dtype), _TRANSPOSED
    return np.ascontiguousarray(matrix, dtype), _AS_IT_IS


@cache
def _controls() -> tuple[Any, Any] | None:
    """OpenBLAS's getter and setter of threads, if that is numpy's BLAS."""
    for library in _libraries():
        for name in _SETTERS:
            if hasattr(library, name):
                return getattr(library, name.replace("set", "get")), getattr(library, name)
    return None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Leave the cores to our own threads. The last of overlapping runs restores the setting."""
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


def is_fast() -> bool:
    """Whether numpy has a tuned BLAS. Any but OpenBLAS is timed, which takes some 50 ms."""
    if _controls():
        return True
    matrix = np.ones((128, 128), np.complex64)
    tuned, plain = (
        min(timeit.repeat(work, number=1, repeat=5))
        for work in (lambda: product(matrix, matrix), lambda: np.einsum("ij,jk", matrix, matrix))
    )
    return plain > _TUNED * tuned
