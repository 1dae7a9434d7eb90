"""The operators of a where clause (Part 4, 7.7.3). None stands for NULL, which is not true."""

import contextlib
import fnmatch
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import ua

from opcua.types import standard

MAX_PATTERN_LENGTH = 256
_Op = ua.FilterOperator
_ALARM_TYPES = [
    standard(f"{name}Type")
    for name in ("AlarmCondition", "AcknowledgeableCondition", "Condition", "BaseEvent")
]
_LIKE_TOKEN = re.compile(r"\\(.)|\[(\^?)([^]]+)\]|(.)", re.DOTALL)


@dataclass(frozen=True)
class ClauseOperator:
    """An operator's function, and how many operands it takes."""

    apply: Callable[..., Any]
    operands: int
    or_more: bool = False

    def takes(self, count: int) -> bool:
        return count == self.operands or (self.or_more and count > self.operands)


def _plain(value: Any) -> Any:
    if isinstance(value, ua.LocalizedText):
        return value.Text
    return value.Name if isinstance(value, ua.QualifiedName) else value


def _converted(value: Any, other: Any) -> Any:
    """A value as it is compared with another: text counts as a number beside a number."""
    if isinstance(value, str) and isinstance(other, int | float):
        with contextlib.suppress(ValueError):
            return float(value)
    return value


def _compare(relation: Callable[[Any, Any], Any], left: Any, right: Any) -> bool | None:
    left, right = _plain(left), _plain(right)
    if left is None or right is None:
        return None
    try:
        return bool(relation(_converted(left, right), _converted(right, left)))
    except (TypeError, AttributeError):
        # Types that do not convert make a comparison false. A NodeId's order raises the latter.
        return False


def _junction(deciding: bool, *sides: Any) -> bool | None:
    """And, which one false side decides, or Or, which one true side does."""
    if any(side is deciding for side in sides):
        return deciding
    return (not deciding) if all(isinstance(side, bool) for side in sides) else None


def _between(value: Any, low: Any, high: Any) -> bool | None:
    return _junction(False, _compare(operator.ge, value, low), _compare(operator.le, value, high))


def _in_list(value: Any, *choices: Any) -> bool:
    return any(_compare(operator.eq, value, choice) for choice in choices)


def _bitwise(combine: Callable[[int, int], int], left: Any, right: Any) -> int | None:
    return combine(left, right) if isinstance(left, int) and isinstance(right, int) else None


def _like(text: Any, pattern: Any) -> bool:
    text, pattern = _plain(text), _plain(pattern)
    if not (isinstance(text, str) and isinstance(pattern, str)):
        return False
    # fnmatch, unlike a plain regular expression, does not backtrack over a run of wildcards.
    return bool(re.match(fnmatch.translate(_LIKE_TOKEN.sub(_as_glob, pattern)), text))


def _as_glob(token: re.Match[str]) -> str:
    escaped, negated, choices, plain = token.groups()
    if choices:
        return f"[{'!' if negated else ''}{choices}]"
    if plain in ("%", "_"):
        return "*" if plain == "%" else "?"
    character = escaped or plain
    return f"[{character}]" if character in "*?[" else character


OPERATORS = {
    _Op.Equals: ClauseOperator(partial(_compare, operator.eq), 2),
    _Op.GreaterThan: ClauseOperator(partial(_compare, operator.gt), 2),
    _Op.LessThan: ClauseOperator(partial(_compare, operator.lt), 2),
    _Op.GreaterThanOrEqual: ClauseOperator(partial(_compare, operator.ge), 2),
    _Op.LessThanOrEqual: ClauseOperator(partial(_compare, operator.le), 2),
    _Op.Between: ClauseOperator(_between, 3),
    _Op.InList: ClauseOperator(_in_list, 2, or_more=True),
    _Op.Like: ClauseOperator(_like, 2),
    _Op.IsNull: ClauseOperator(lambda value: value is None, 1),
    _Op.Not: ClauseOperator(lambda value: not value if isinstance(value, bool) else None, 1),
    _Op.And: ClauseOperator(partial(_junction, False), 2),
    _Op.Or: ClauseOperator(partial(_junction, True), 2),
    _Op.BitwiseAnd: ClauseOperator(partial(_bitwise, operator.and_), 2),
    _Op.BitwiseOr: ClauseOperator(partial(_bitwise, operator.or_), 2),
    # Alarms are the only events that a where clause is asked about.
    _Op.OfType: ClauseOperator(lambda kind: kind in _ALARM_TYPES, 1),
}
