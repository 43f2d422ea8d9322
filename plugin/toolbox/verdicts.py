"""A run's verdict in the message bar, since its dialog may be closed and its log is long."""

from __future__ import annotations

from html import escape
from pathlib import Path
from textwrap import shorten
from typing import Any

from qgis.core import Qgis
from qgis.PyQt.QtCore import QObject

from ...stack.monitor import DOUBTFUL, GOOD, UNUSABLE

LEVELS = {
    GOOD: Qgis.MessageLevel.Success,
    DOUBTFUL: Qgis.MessageLevel.Warning,
    UNUSABLE: Qgis.MessageLevel.Critical,
}
# Any other verdict stays until it is closed.
GOOD_SECONDS = 15
# The bar has one line; its button shows the findings in full.
LINE = 40  # characters


class Verdicts(QObject):
    """A QObject, so that signals from an algorithm's thread reach it on the main one."""

    def __init__(self, bar: Any) -> None:
        super().__init__(bar)
        self._bar = bar

    def show(self, title: str, results: dict[str, Any]) -> None:
        verdict, findings = results["VERDICT"], results["FINDINGS"].splitlines()
        text = shorten(findings[0], LINE, placeholder="…") if findings else "No fault was found."
        text = escape(text, quote=False)
        if len(findings) > 1:
            text = f"{len(findings)} findings: {text}"
        report = results.get("REPORT")
        link = f' (<a href="{Path(report).absolute().as_uri()}">report</a>)' if report else ""
        more = ["\n\n".join(findings)] if findings else []
        seconds = GOOD_SECONDS if verdict == GOOD else 0
        self._bar.pushMessage(
            title, f"<b>{verdict}</b>{link}. {text}", *more, LEVELS[verdict], seconds
        )
