"""Reports of a batch run.

QGIS's batch dialog lists each HTML output in the results viewer without the time that the viewer
requires. Any algorithm with a report then ends in a Python error, and the report goes unlisted.
"""

from __future__ import annotations

import time
from typing import Any, Callable


def mend_batch_reports() -> Callable[[], None]:
    """Make that time optional. Gives the function that undoes it."""
    from processing.core.ProcessingResults import resultsList

    add = resultsList.addResult

    def add_now(*values: Any, **named: Any) -> None:
        if not values and named.keys() == {"icon", "name", "result"}:
            named["timestamp"] = time.localtime()
        add(*values, **named)

    resultsList.addResult = add_now
    return lambda: setattr(resultsList, "addResult", add)
