"""The telemetry between the plant and its clients, which events may slow, thin out or cut."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from plant.disturbances import Disturbances
from plant.randomness import chance
from plant.settings import CommsLoss, LinkDelay, LinkLoss, LinkTrouble
from twin.tags.names import FINISHED, PARTIAL, TIME
from twin.tags.tag import Readings, Value

T = TypeVar("T")
UNTROUBLED = (TIME, FINISHED, PARTIAL)
"""The tags that never come late or get lost: they describe the simulation, not the water."""


class TagWrite(NamedTuple):
    """A value written to a command tag, and who wrote it."""

    name: str
    value: Value
    client: object = None


class _InTransit(Generic[T]):
    """Each tag's messages on their way. One that is overtaken by a newer one is dropped."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[int, T]]] = {}

    def __bool__(self) -> bool:
        return bool(self._queues)

    def send(self, name: str, message: T, arrives_s: int) -> None:
        queue = self._queues.setdefault(name, deque())
        while queue and queue[-1][0] > arrives_s:
            queue.pop()
        queue.append((arrives_s, message))

    def arrived(self, time_s: int) -> Iterable[tuple[str, T]]:
        for name, queue in list(self._queues.items()):
            while queue and queue[0][0] <= time_s:
                yield name, queue.popleft()[1]
            if not queue:
                del self._queues[name]


class Telemetry:
    """What clients get of the plant's readings, and the plant of their commands.

    A tag has one message each way in each step, so its fate does not depend on how often a client
    reads or writes, nor on the transport.
    """

    def __init__(
        self, disturbances: Disturbances, seed: int, deliver: Callable[[TagWrite, int], None]
    ) -> None:
        self._disturbances, self._seed, self._deliver = disturbances, seed, deliver
        self._readings, self._commands = _InTransit[Value | None](), _InTransit[TagWrite]()
        self._received: Readings = {}
        self._altered: dict[str, Value | None] = {}
        self.is_cut = self._is_poor = False

    def follow_events(self) -> None:
        """Call it whenever an event has begun or ended."""
        self.is_cut = bool(self._disturbances.active(CommsLoss))
        self._is_poor = bool(self._disturbances.active(LinkTrouble))

    def send_readings(self, time_s: int, readings: Readings) -> None:
        """Put one scan's readings on their way. A lost one is Bad; a late one leaves the last."""
        if not self._is_poor:
            self._received, self._altered = readings, {}
            self._readings = _InTransit() if self._readings else self._readings
            return
        late = []
        for name, value in readings.items():
            delay_s = self._delay_s(name)
            late += [name] * bool(delay_s)
            self._readings.send(name, value, time_s + delay_s)
        self._received = received = {**self._received, **dict(self._readings.arrived(time_s))}
        self._altered = {name: received.get(name) for name in late}
        self._altered |= {name: None for name in readings if self._is_lost("reading", name, time_s)}

    def shown(self, readings: Readings) -> Readings:
        """The plant's present readings, as a client gets them."""
        if self.is_cut:
            return dict.fromkeys(readings)
        return {**readings, **self._altered} if self._altered else readings

    def send_command(self, time_s: int, command: TagWrite) -> None:
        if not (self.is_cut or self._is_poor or self._commands):
            self._deliver(command, time_s)
        elif not (self.is_cut or self._is_lost("command", command.name, time_s)):
            self._commands.send(command.name, command, time_s + self._delay_s(command.name))
            self.deliver_commands(time_s)

    def deliver_commands(self, time_s: int) -> None:
        """Hand over the commands that have arrived by now."""
        for _, command in self._commands.arrived(time_s) if self._commands else ():
            if not self.is_cut:
                self._deliver(command, time_s)

    def _delay_s(self, name: str) -> int:
        return sum(e.delay_s for e in self._disturbances.active(LinkDelay) if _befalls(e, name))

    def _is_lost(self, direction: str, name: str, time_s: int) -> bool:
        losses = self._disturbances.active(LinkLoss)
        arrives = math.prod(1 - event.probability for event in losses if _befalls(event, name))
        return arrives < 1 and chance(self._seed, f"{direction} of {name} at {time_s}") >= arrives


def _befalls(event: LinkTrouble, name: str) -> bool:
    return name not in UNTROUBLED and (event.tags is None or name in event.tags)
