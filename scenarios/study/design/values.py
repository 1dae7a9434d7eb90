"""The values that a study gives to keys: numbers and durations as quantities, and all as text."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from twin.clock import HOUR_S, MINUTE_S, parse_duration_s
from twin.errors import suggest
from twin.network.model import Network

MAX_VALUES = 2000
_DIGITS = 6


def amount(value: object) -> float | None:
    """A finite number as it is, a signed duration in seconds, and None for anything else."""
    if isinstance(value, str):
        words = value.strip()
        try:
            seconds = parse_duration_s(words.lstrip("+-−"))
        except (ValueError, OverflowError):
            return None
        return -seconds if words.startswith(("-", "−")) else seconds
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if abs(value) < 1e300 else None


def duration_text(seconds: float) -> str:
    """A duration as text, such as `-1h30min`, to the second."""
    hours, rest_s = divmod(abs(round(seconds)), HOUR_S)
    parts = zip((hours, *divmod(rest_s, MINUTE_S)), ("h", "min", "s"), strict=True)
    text = "".join(f"{count}{unit}" for count, unit in parts if count) or "0h"
    return f"-{text}" if round(seconds) < 0 else text


@dataclass(frozen=True)
class Quantities:
    """Values of one kind as amounts: plain numbers, or else durations in seconds."""

    amounts: tuple[float, ...]
    are_durations: bool

    def value(self, drawn: float) -> object:
        """An amount as a key's value: a number, or a duration as text.

        Rounded, so that the value which runs is one that can be printed and typed.
        """
        return duration_text(drawn) if self.are_durations else float(f"{drawn:.{_DIGITS}g}")


def quantities(values: Sequence[object]) -> Quantities:
    """Read values that are all numbers or all durations. Raises ValueError for any others."""
    amounts = tuple(found for value in values if (found := amount(value)) is not None)
    kinds = {isinstance(value, str) for value in values}
    if len(amounts) < len(values) or len(kinds) != 1:
        raise ValueError('give numbers without quotes, or else durations throughout, as "2h"')
    return Quantities(amounts, kinds.pop())


def steps(start: object, end: object, step: object) -> list[object]:
    """The values from `start` to `end`, both included, up or down. The last step may be short."""
    given = quantities((start, end, step))
    # Decimals, so that 0.7 + 0.1 is 0.8.
    first, last, size = (Decimal(str(each)) for each in given.amounts)
    if not size or first == last:
        raise ValueError("from and to must differ, and step must not be 0")
    count = math.ceil(abs((last - first) / size))
    if count >= MAX_VALUES:
        raise ValueError(f"more than {MAX_VALUES:,} values. Take a longer step")
    found = [*(first + n * size.copy_sign(last - first) for n in range(count)), last]
    if given.are_durations:
        return [duration_text(float(each)) for each in found]
    are_whole = all(isinstance(each, int) for each in given.amounts)
    return [int(each) if are_whole else float(each) for each in found]


def ids_in(group: str, network: Network) -> list[object]:
    """The ids that a word such as `consumers` stands for."""
    pumps = [pump.id for pump in network.pumps]
    groups = {
        "consumers": list(network.consumers),
        "junctions": list(network.junctions),
        "sources": list(network.sources),
        "pumps": pumps,
        "pipes": [n for n, i in network.links.items() if "PIPE" in network.link_types[i].name],
    }
    if group.lower() not in groups:
        raise ValueError(
            f"'{group}' is neither a [list] of values nor a group of ids. {suggest(group, groups)}"
        )
    if not groups[group.lower()]:
        raise ValueError(f"the network has no {group.lower()}. Name another group")
    return list(groups[group.lower()])


def as_text(value: object) -> str:
    """A value as tables and labels show it."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " ".join(value) or "[]"
    return value if isinstance(value, str) else as_toml(value)


def as_toml(value: object) -> str:
    """A value as TOML on one line, which tomli-w cannot promise."""
    if isinstance(value, dict):
        pairs = (f"{_toml_key(key)}={as_toml(inner)}" for key, inner in value.items())
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(as_toml, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return value.isoformat() if isinstance(value, date) else repr(value)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else as_toml(key)
