"""The part of an array or a string that an IndexRange names (Part 4, 7.27)."""

import re
from typing import Any

from asyncua import ua

from opcua.plant_server.services.refusals import StatusRefusal

IndexRange = tuple[slice, ...]
"""A slice for each dimension, of which a string's characters are the last. Empty for the whole."""

_DIMENSION = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")


def parse_range(text: str | None) -> IndexRange:
    """The range of a text such as `2`, `0:3` or `1:2,0:4`."""
    return tuple(map(_parse_dimension, text.split(","))) if text else ()


def part_of(variant: ua.Variant, index_range: IndexRange) -> ua.Variant | None:
    """What a value has within a range, or None if it has nothing there."""
    if not index_range:
        return variant
    part = _cut(variant.Value, index_range)
    return None if part is None else ua.Variant(part, variant.VariantType)


def _parse_dimension(text: str) -> slice:
    found = _DIMENSION.fullmatch(text)
    if not found or (found[2] and int(found[2]) <= int(found[1])):
        raise StatusRefusal("BadIndexRangeInvalid")
    return slice(int(found[1]), int(found[2] or found[1]) + 1)


def _cut(value: Any, index_range: IndexRange) -> Any:
    if not isinstance(value, list | str | bytes) or not (part := value[index_range[0]]):
        return None
    if len(index_range) == 1:
        return part
    if not isinstance(part, list):
        return None
    # Strings differ in length, so those that are too short become null.
    inner = [_cut(element, index_range[1:]) for element in part]
    return inner if any(inner) else None
