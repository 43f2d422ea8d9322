"""Numbers as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from .columns import Units, plain, unit_word

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"([+-]?) ?([\d.,]+(?:[ '’]\d{3}(?!\d)[\d.,]*)*)(e[+-]?\d+)? ?(.*)")
# The forms that a number takes under each decimal mark.
_FORMS = {
    mark: re.compile(rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+")
    for mark, group in ((".", ","), (",", "."))
}


def _marks(digits: str) -> list[str]:
    """The decimal marks under which these digits are a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves; "1,234" proves neither."""
    found = (_NUMBER.fullmatch(plain(cell)) for cell in cells if len(cell) < 40)
    options = (_marks(match[2]) for match in found if match and not match[4])
    return {marks[0] for marks in options if len(marks) == 1}


def parse_number(cell: str, mark: str | None, units: Units) -> tuple[float, str]:
    """A cell's value (NaN if empty) and any unit after it. `mark` settles "1,234" and "1.234".

    A ValueError says what is wrong, as the end of a sentence about the cell.
    """
    text = plain(cell).lstrip("'")
    if text in MISSING:
        return math.nan, ""
    match = _NUMBER.fullmatch(text) if len(text) < 100 else None
    marks = _marks(match[2]) if match else []
    if not match or not marks or (match[4] and unit_word(match[4]) not in units):
        raise ValueError("is not a number. Correct it")
    sign, digits, exponent, unit = match.groups("")
    if len(marks) == 1:
        mark = marks[0]
    elif exponent:
        mark = "," if "," in digits else "."
    elif mark is None and re.search("[.,]", digits):
        raise ValueError(
            "is ambiguous: the mark may be a decimal or a thousands separator. "
            "Use decimal points and no thousands separators throughout"
        )
    digits = re.sub(rf"[^\d{mark or '.'}]", "", digits).replace(",", ".")
    value = float(sign + digits + exponent)
    if not math.isfinite(value):
        raise ValueError("is too large. Correct it")
    return value, unit_word(unit)
