"""Advice on missing and slow packages."""

import itertools
import sys

import pytest

from sartomo.processing_provider.base import packages
from sartomo.stack.monitor import Monitor


@pytest.mark.parametrize(
    ("platform", "package", "words"),
    [
        ("linux", "scipy.linalg", "apt install python3-scipy'"),
        ("win32", "scipy", "OSGeo4W"),
        ("darwin", "scipy", "installer for macOS"),
        ("darwin", "distributed", "of your own"),
    ],
)
def test_the_remedy_fits_the_platform(qgis_app, monkeypatch, platform, package, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        text = packages.missing_package(ModuleNotFoundError(name=package))
    assert words in text


@pytest.mark.parametrize("is_fast", [False, True])
def test_a_slow_blas_is_mentioned_once(monkeypatch, is_fast):
    monkeypatch.setattr(packages, "_runs", itertools.count())
    monkeypatch.setattr(packages, "is_fast", lambda: is_fast)
    monitor = Monitor()
    for _ in range(2):
        packages.mention_slow_blas(monitor)
    assert len(monitor.warnings) == (not is_fast)
