"""Small results that take seconds to compute, kept between runs."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import sys
import uuid
from pathlib import Path
from typing import Any, Callable

_remembered: dict[str, tuple[float, ...]] = {}


def cache_folder() -> Path:
    """SARTOMO_CACHE, or the system's place for a user's caches. It may be deleted at any time."""
    if os.environ.get("SARTOMO_CACHE"):
        return Path(os.environ["SARTOMO_CACHE"])
    home = Path(os.path.expanduser("~"))
    if sys.platform == "darwin":
        return home / "Library" / "Caches" / "sartomo"
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or home / ".cache") / "sartomo"


def digest(*parts: Any) -> str:
    """A name for arrays and JSON values."""
    text = json.dumps(parts, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def cached(key: str, count: int, compute: Callable[[], tuple[float, ...]]) -> tuple[float, ...]:
    """The `count` numbers stored under `key`. An unusable cache only costs time."""
    path = cache_folder() / "thresholds" / f"{key}.json"
    if key not in _remembered:
        with contextlib.suppress(OSError, ValueError, TypeError):
            stored = tuple(float(number) for number in json.loads(path.read_bytes()))
            if len(stored) == count and all(0 <= number < 1e6 for number in stored):
                _remembered[key] = stored
    if key not in _remembered:
        _remembered[key] = compute()
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            draft.write_text(json.dumps(_remembered[key]))
            draft.replace(path)
    return _remembered[key]
