"""Putting measured tables into the manual."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def renew(page: Path, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    pattern, old = rf"(<!-- {name} -->\n).*?(<!-- end -->)", page.read_text(encoding="utf-8")
    new, count = re.subn(pattern, lambda found: f"{found[1]}\n{text}\n{found[2]}", old, flags=re.S)
    if count != 1:
        raise ValueError(f"{page} has {count} places for the table '{name}'. Give it one.")
    page.write_text(new, encoding="utf-8")


def publish(page: str, name: str, text: str) -> None:
    """Show a result, and put it in a page of docs/."""
    print(f"\n{text}", flush=True)
    renew(ROOT / "docs" / page, name, text)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, numpy {np.__version__}"
    )
