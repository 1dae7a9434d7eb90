"""A tag's definition, and the values that it can hold."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from twin.tags.names import tag_name

Value = float | bool | int
Readings = Mapping[str, Value | None]
"""By tag name, in the network file's units. None is a reading of Bad quality."""
Commands = Mapping[str, Value]
DataType = Literal["Boolean", "UInt32", "Float", "Double"]


MAX_SETTING = 1e9
_FLOAT32 = struct.Struct("f")
_MAX_FLOAT32 = 3e38


@dataclass(frozen=True)
class Tag:
    """A named value that clients read or write, with its type, unit and range.

    Named `<group>.<element>.<signal>`, or `Plant.<signal>`. An element's id may hold dots.
    """

    group: str
    element: str
    signal: str
    data_type: DataType
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    writable: bool = False

    @cached_property
    def name(self) -> str:
        return tag_name(self.group, self.element, self.signal)

    @property
    def is_optional(self) -> bool:
        """Whether a tag map needs no row for it."""
        return self.group == "Plant" or self.signal == "Auto"

    def accept(self, value: Value) -> Value:
        """A command as the plant takes it, the same on any transport; ValueError if illegal."""
        try:
            accepted = self._cast(value)
        except TypeError:
            accepted = None
        if accepted is None:
            takes = {"Boolean": "true or false", "UInt32": f"0 to {2**32 - 1}"}
            span = takes.get(self.data_type, f"{self.low:g} to {self.high:g}")
            raise ValueError(f"{self.name} takes {span}, not {value!r}")
        return accepted

    @cached_property
    def _range32(self) -> tuple[float, float]:
        return as_float32(self.low), as_float32(self.high)

    def _cast(self, value: Value) -> Value | None:
        if self.data_type == "Boolean":
            return bool(value) if value in (0, 1) else None
        if self.data_type == "UInt32":
            return int(value) if 0 <= value < 2**32 else None
        low, high = self._range32
        if not (abs(value) < MAX_SETTING and low <= (single := as_float32(value)) <= high):
            return None
        # Seven digits undo the rounding to single precision: 0.85 stays 0.85.
        return min(max(float(f"{single:.7g}"), self.low), self.high)


def as_float32(value: float) -> float:
    """The value rounded to single precision, and clipped so that it cannot overflow."""
    if abs(value) > _MAX_FLOAT32:
        value = _MAX_FLOAT32 if value > 0 else -_MAX_FLOAT32
    rounded: float = _FLOAT32.unpack(_FLOAT32.pack(value))[0]
    return rounded
