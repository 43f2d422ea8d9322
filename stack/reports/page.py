"""Self-contained HTML reports. Every text is escaped."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

CSS = """
body { font: 15px/1.5 sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff }
table { border-collapse: collapse; margin: 1em 0 }
th, td { padding: .2em .9em; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left }
td:first-child { white-space: nowrap }
img { max-width: 100% }
.warning { background: #fff3cd; padding: .5em 1em }
.verdict { padding: .6em 1em; border-left: .5em solid; print-color-adjust: exact }
.verdict b { font-size: 1.25em }
.verdict ul { margin: .4em 0 0; padding-left: 1.2em }
.good { background: #e6f4ea; border-color: #2e7d32 }
.doubtful { background: #fff3cd; border-color: #e09f00 }
.unusable { background: #fde7e5; border-color: #c0392b }
.facts th { white-space: nowrap }
.facts td { width: 100% }
.facts th, .facts td { text-align: left; vertical-align: top }
h1, p, li { overflow-wrap: anywhere }
@media print { body { font-size: 10pt; margin: 0 } .new-page { page-break-before: always } }
"""


def new_figure(width: float, height: float) -> Any:
    """A figure (inches) that any thread may draw, since it avoids pyplot."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, constrained_layout=True)


class Report:
    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, on_new_page: bool = False) -> None:
        kind = ' class="new-page"' if on_new_page else ""
        self._parts.append(f"<h2{kind}>{escape(text)}</h2>")

    def verdict(self, verdict: str, meaning: str, findings: Sequence[str]) -> None:
        items = "".join(f"<li>{escape(text)}</li>" for text in findings)
        self._parts.append(
            f'<div class="verdict {escape(verdict.lower())}"><b>Verdict: {escape(verdict)}.</b> '
            f"{escape(meaning)}{f'<ul>{items}</ul>' if items else ''}</div>"
        )

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        rows = (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in facts)
        self._parts.append('<table class="facts">' + "\n".join(rows) + "</table>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [_row("th", header), *(_row("td", row) for row in rows)]
        self._parts.append("<table>" + "\n".join(lines) + "</table>")

    def figure(self, figure: Any, description: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png")
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(
            f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'
        )

    def save(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{escape(self._title)}</title><style>{CSS}</style>'
        body = "\n".join(self._parts)
        page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'
        path.write_text(page, encoding="utf-8")


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
