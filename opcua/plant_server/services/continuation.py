"""The places at which a session's unfinished answers go on."""

import secrets
from typing import Generic, TypeVar

from opcua.plant_server.services.refusals import StatusRefusal

MAX_POINTS = 100
T = TypeVar("T")


class ContinuationPoints(Generic[T]):
    """One session's continuation points for one service. Each serves once."""

    def __init__(self) -> None:
        self._rests: dict[bytes | None, T] = {}

    def keep(self, rest: T) -> bytes:
        """A new point for the rest of an answer. The oldest makes way if there are too many."""
        if len(self._rests) >= MAX_POINTS:
            del self._rests[next(iter(self._rests))]
        point = secrets.token_bytes(16)
        self._rests[point] = rest
        return point

    def take(self, point: bytes | None) -> T:
        """The rest that a point stands for, which frees the point."""
        if point not in self._rests:
            raise StatusRefusal("BadContinuationPointInvalid")
        return self._rests.pop(point)
