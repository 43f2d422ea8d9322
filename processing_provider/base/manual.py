"""The plugin's own copy of the manual as pages for a browser, so that Help works offline."""

from __future__ import annotations

import re
from functools import cache
from html import unescape
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtGui import QTextDocument

ROOT = Path(__file__).parents[2]
# The page that explains each algorithm. Any other has its section of the reference.
PAGES = {
    "whole-job": ("reconstruct", "stacktopoints"),
    "importing": ("importstack",),
    "preparing-data": ("buildstack",),
    "calibration": ("calibrate",),
    "selection": ("selectlooks",),
    "method": ("buildgraph", "invert", "selectmodel"),
    "tomogram": ("tomogram",),
    "geocoding": ("geocode", "amplitude"),
    "buildings": ("buildingheights", "surface", "exportlas"),
    "timeseries": ("timeseries",),
    "validation": ("validate", "comparewithtruth"),
}
# Qt styles each element by itself, as for a small window.
STYLE = """<meta charset="utf-8"><style>
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; line-height: 1.5;
       font-family: sans-serif !important; font-size: 1rem !important }
p, li { white-space: normal !important }
h1, h2, h3 { margin-top: 1.4em !important }
table { border-collapse: collapse; border: none; margin: 1em 0 !important }
td { border: 1px solid #ccc; padding: 0 0.6em !important }
td p, body > p { margin: 0.5em 0 !important }
pre { background: #f3f3f3; white-space: pre-wrap }
span { font-size: inherit !important }
pre, span[style*="font-family"] { font-family: monospace !important }
img { max-width: 100% }
</style></head>"""


def help_url(algorithm: str, title: str) -> str:
    """Where the Help button of the algorithm with this name and title leads."""
    for page, algorithms in PAGES.items():
        if algorithm in algorithms:
            return page_url(page)
    return f"{page_url('algorithms')}#{_anchor(title)}"


def page_url(page: str) -> str:
    """A page of docs/, by its name. Empty if it cannot be written."""
    try:
        return (_rendered() / "docs" / f"{page}.html").as_uri()
    except OSError:
        return ""


@cache
def _rendered() -> Path:
    """All pages at once, since they link to each other. QGIS removes the folder when it ends."""
    folder = Path(QgsProcessingUtils.tempFolder()).absolute() / "sartomo-manual"
    (folder / "docs").mkdir(parents=True, exist_ok=True)
    for page in (*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")):
        target = folder / page.relative_to(ROOT).with_suffix(".html")
        target.write_text(_html(page), encoding="utf-8")
    return folder


def _html(page: Path) -> str:
    document = QTextDocument()
    document.setMarkdown(page.read_text(encoding="utf-8"))
    text = document.toHtml().replace("</head>", STYLE, 1)
    text = re.sub(r'(href="[^":#]+)\.md\b', r"\1.html", text)
    text = text.replace('<img src="', f'<img src="{page.parent.as_uri()}/')
    return re.sub(r"(<h\d)( .*?</h\d>)", lambda m: f'{m[1]} id="{_anchor(m[0])}"{m[2]}', text)


def _anchor(heading: str) -> str:
    """As the pages' own links spell it."""
    words = unescape(re.sub(r"<[^>]*>", "", heading))
    return re.sub(r"[^\w -]", "", words).lower().replace(" ", "-")
