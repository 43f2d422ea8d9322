"""Errors that leaving out a date would cure."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ...solvers.errors import SartomoError


class DateError(SartomoError):
    """One date's files cannot be used."""

    def __init__(self, message: str, date: dt.date) -> None:
        super().__init__(message)
        self.date = date


@contextmanager
def blaming(date: dt.date | None) -> Iterator[None]:
    """Lay the errors within at this date's door, unless they name one already."""
    try:
        yield
    except SartomoError as error:
        if date is None or isinstance(error, DateError):
            raise
        raise DateError(str(error), date) from None


def exclusion_advice(dates: Collection[dt.date | str]) -> str:
    value = ",".join(sorted({str(date) for date in dates}))
    return f"To go on without the dates at fault, run Import stack with EXCLUDE={value}"
