"""Whether the rows and columns of a layer count the pixels of a given stack."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .stack import Stack, is_stack, open_stack


def origin_of(record: Mapping[str, Any]) -> Stack | None:
    """The stack that a layer was made from, unless it is gone or was replaced."""
    path = str(record.get("stack") or "")
    stack = open_stack(path) if path and is_stack(path) else None
    return stack if stack and stack.id == record.get("stack_id") else None


def is_same_crop(first: Stack, second: Stack) -> bool:
    """As far as they tell: the same size, place on the map and window of the import."""
    crops = {str(each.header.origin.get("window")) for each in (first, second)} - {"None"}
    one, other = first.grid, second.grid
    is_moved = one.has_crs and other.has_crs and one.transform != other.transform
    return one.window == other.window and len(crops) < 2 and not is_moved


def is_same_scene(first: Stack, second: Stack) -> bool:
    """Stacks without a common date may be of different tracks."""
    dates = [set(each.header.acquisitions.dates) for each in (first, second)]
    return is_same_crop(first, second) and bool(dates[0] & dates[1])
