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
# How a spreadsheet's date cells reach us.
_CONVERTED = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{5}")
SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
# From 1990 to 2064; other numbers are more likely something else.
SPREADSHEET_DAYS = range(33_000, 60_000)


def readings(cell: str) -> dict[str, dt.date]:
    """The date that a cell means under each order of year, month and day that fits it."""
    found, is_day_first = _parse(cell)
    return dict.fromkeys(ORDERS, found["dmy"]) if is_day_first and "dmy" in found else found


def column_readings(cells: Sequence[str], hint: str) -> list[dict[str, dt.date]]:
    """The same for a column, whose other cells or heading may show that the day is not first."""
    parsed = [_parse(cell) for cell in cells]
    usual = [found for found, is_day_first in parsed if is_day_first]

    def span(order: str) -> dt.timedelta:
        return max(found[order] for found in usual) - min(found[order] for found in usual)

    orders = common_orders(usual, hint)
    # Read day first, 16.05.09 and 16.05.21 would lie twelve years apart.
    if usual and ("dmy" not in orders or ("ymd" in orders and span("ymd") < span("dmy"))):
        return [found for found, _ in parsed]
    return [readings(cell) for cell in cells]


def _parse(cell: str) -> tuple[dict[str, dt.date], bool]:
    """A cell's possible dates, and whether its form usually has the day first: 03.04.2016."""
    text = _WEEKDAY.sub("", _TIME.sub("", plain(cell[:100]).lstrip("'")))
    if re.fullmatch(r"\d{5}(?:\.\d+)?", text) and int(text[:5]) in SPREADSHEET_DAYS:
        return dict.fromkeys(ORDERS, SPREADSHEET_EPOCH + dt.timedelta(int(text[:5]))), False
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:\.0+)?$", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[年月日]", " ", text))
    if len(parts) != 3:
        return {}, False
    found = {order: date for order in ORDERS if (date := _date(**dict(zip(order, parts))))}
    has_month_name = any(part in MONTHS for part in parts)
    if len(found) == 1 and (has_month_name or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, *found.values()), False
    return found, bool(found) and (has_month_name or "." in text)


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


def half_converted(cells: Sequence[str], options: Sequence[dict[str, dt.date]]) -> int | None:
    """The first date that a spreadsheet seems to have read with day and month swapped.

    Given dates in the other order than its own, it converts those with a day up to 12, wrongly,
    and leaves the rest as text.
    """
    converted = [n for n, cell in enumerate(cells) if _CONVERTED.fullmatch(cell)]
    texts = [option for cell, option in zip(cells, options) if not _CONVERTED.fullmatch(cell)]
    dates = [options[n]["ymd"] for n in converted]
    if not texts or any(len(option) == len(ORDERS) for option in texts):
        return None
    if any(date.day > 12 for date in dates):
        return None
    return next((n for n, date in zip(converted, dates) if date.day != date.month), None)


def dates_in(name: str) -> set[dt.date]:
    """The dates within the name of a file, layer or band."""
    return {date for text in _IN_NAME.findall(plain(name)) for date in readings(text).values()}
