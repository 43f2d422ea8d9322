"""Dates as people and spreadsheets write them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence

from .columns import plain

ORDERS = ("ymd", "dmy", "mdy")
AMBIGUOUS = "is ambiguous, and no row settles which part is the day. Write dates as 2016-06-14"
_MONTH_NAMES = (
    "january januar jan,february februar feb,march märz mär mrz mar,april apr,may mai,"
    "june juni jun,july juli jul,august aug,september sept sep,october oktober oct okt,"
    "november nov,december dezember dec dez"
)
MONTHS = {
    word: number
    for number, words in enumerate(_MONTH_NAMES.split(","), 1)
    for word in words.split()
}
_TIME = re.compile(
    r"(?:t|,? |_)(?:\d\d?:\d\d(?::\d\d)?|\d{6})(?:[.,]\d+)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d*)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_IN_NAME = re.compile(
    r"(?<!\d)(?:\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d[a-z]{3}\d{4}|\d\d\.\d\d\.\d{4})(?!\d)"
)
SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
# From 1990 to 2064; other numbers are more likely something else.
SPREADSHEET_DAYS = range(33_000, 60_000)


def readings(cell: str) -> dict[str, dt.date]:
    """The date that a cell means under each order of year, month and day that fits it."""
    text = _WEEKDAY.sub("", _TIME.sub("", plain(cell[:100]).lstrip("'")))
    if re.fullmatch(r"\d{5}(?:\.\d+)?", text) and int(text[:5]) in SPREADSHEET_DAYS:
        return dict.fromkeys(ORDERS, SPREADSHEET_EPOCH + dt.timedelta(int(text[:5])))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:\.0+)?$", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[年月日]", " ", text))
    if len(parts) != 3:
        return {}
    found = {order: date for order in ORDERS if (date := _date(**dict(zip(order, parts))))}
    has_month_name = any(part in MONTHS for part in parts)
    if "dmy" in found and (has_month_name or "." in text):
        # 03.04.2016 and 03-Apr-16 start with the day wherever they are written.
        found = {"dmy": found["dmy"]}
    if found and (has_month_name or len(parts[0]) == 4 or (list(found) == ["dmy"] and "." in text)):
        return dict.fromkeys(ORDERS, next(iter(found.values())))
    return found


def _date(y: str, m: str, d: str) -> dt.date | None:
    if len(y) not in (2, 4) or len(d) > 2:
        return None
    try:
        year = int(y) if len(y) == 4 else int(y) + (1900 if int(y) >= 78 else 2000)
        return dt.date(year, MONTHS.get(m) or int(m), int(d)) if 1950 < year < 2100 else None
    except (ValueError, OverflowError):
        return None


def common_orders(options: Sequence[dict[str, dt.date]], hint: str = "") -> list[str]:
    """The orders that fit every cell. A heading's remark, such as "dd/mm/yyyy", chooses one."""
    orders = [order for order in ORDERS if all(order in option for option in options)]
    stated = "".join(dict.fromkeys(re.findall("[ymd]", hint)))
    return [stated] if stated in orders else orders


def dates_in(name: str) -> set[dt.date]:
    """The dates within the name of a file, layer or band."""
    return {date for text in _IN_NAME.findall(plain(name)) for date in readings(text).values()}
