"""How a request, or one operation in it, is refused, and the checks that services share."""

from typing import Any, TypeVar

from asyncua import ua

from opcua.types import status

MAX_OPERATIONS = 10_000
T = TypeVar("T")


class StatusRefusal(Exception):
    """A Bad status for the operation that catches it, or else for the whole request."""

    def __init__(self, name: str, filter_result: Any = None) -> None:
        super().__init__(name)
        self.status = status(name)
        self.filter_result = filter_result or ua.ExtensionObject()


def is_absent(given: object) -> bool:
    """Whether a request leaves a filter, or another extensible parameter, out."""
    return given is None or (isinstance(given, ua.ExtensionObject) and given.TypeId.is_null())


def at_most(operations: list[T] | None, limit: int = MAX_OPERATIONS) -> list[T]:
    """A request's operations, unless they are too many."""
    if operations and len(operations) > limit:
        raise StatusRefusal("BadTooManyOperations")
    return operations or []


def one_or_more(operations: list[T] | None, limit: int = MAX_OPERATIONS) -> list[T]:
    """A request's operations, unless they are none or too many."""
    if not operations:
        raise StatusRefusal("BadNothingToDo")
    return at_most(operations, limit)
