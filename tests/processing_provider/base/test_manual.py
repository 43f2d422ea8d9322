"""Help, offline."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import urldefrag, urljoin, urlparse
from urllib.request import url2pathname

import pytest
from helpers import ROOT

from sartomo.processing_provider.base.manual import PAGES, page_url


def assert_leads_somewhere(url):
    page, anchor = urldefrag(url)
    path = Path(url2pathname(urlparse(page).path))
    assert url.startswith("file:")
    assert path.suffix in (".html", ".png")
    assert path.exists(), url
    assert not anchor or f'id="{anchor}"' in path.read_text("utf-8"), url
    return path


def test_every_help_button_opens_a_page_whose_links_work(provider):
    names = {algorithm.name() for algorithm in provider.algorithms()}
    assert {name for group in PAGES.values() for name in group} <= names
    for url in {algorithm.helpUrl() for algorithm in provider.algorithms()}:
        text = assert_leads_somewhere(url).read_text("utf-8")
        for target in re.findall(r'(?:href|src)="(?!http)([^"]*)"', text):
            assert_leads_somewhere(urljoin(url, target))


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.stem)
def test_a_page_loses_no_word(provider, page):
    """Qt drops what it takes for HTML."""
    shown = assert_leads_somewhere(page_url(page.stem)).read_text("utf-8")
    source = re.sub(r"<!--.*?-->|```\w*|!\[.*?\]|(?<=\])\(.*?\)", "", page.read_text("utf-8"))
    words = Counter(re.findall("[a-z]{4,}", source))
    assert not words - Counter(re.findall("[a-z]{4,}", re.sub("<[^>]*>", " ", shown)))
    assert "|---" not in shown
