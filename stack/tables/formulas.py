"""Text in a CSV file that a spreadsheet would run as a formula."""

from __future__ import annotations

import re

# With any apostrophes before it, so that guarding can be undone.
FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
NUMBER = re.compile(r"\s*[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


def guarded(text: str) -> str:
    """An apostrophe in front keeps it text. Signed numbers stay as they are."""
    return f"'{text}" if FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and guarded(text[1:]) == text else text
