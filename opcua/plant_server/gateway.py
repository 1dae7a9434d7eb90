"""All that changes the plant, one thing at a time: steps, commands, manual control and events."""

import asyncio
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from asyncua import ua

from opcua.plant_server.alarms import AlarmConditions
from opcua.plant_server.history import TagHistory
from opcua.plant_server.nodes import TagNodes
from opcua.plc_client.target import LOCKED, NO_COMMUNICATION
from opcua.types import VALUE, VARIANT_TYPES
from twin.errors import HydroloopError
from twin.tags.names import FINISHED, HEARTBEAT
from twin.tags.tag import Readings, Tag, Value


class ServedPlant(Protocol):
    """What the server needs of a plant."""

    @property
    def tags(self) -> Mapping[str, Tag]: ...
    @property
    def is_contested(self) -> bool: ...
    def read(self) -> Readings: ...
    def write(self, name: str, value: Value, client: object = None) -> bool: ...
    def step(self) -> int: ...
    def note(self, kind: str, message: str) -> None: ...


class Caller(Protocol):
    """The session that a request came from."""

    @property
    def user_name(self) -> str: ...
    @property
    def is_operator(self) -> bool: ...


Injector = Callable[[str], str]
"""Makes an event in JSON happen, and describes it. ValueError says what is wrong with it."""


class PlantGateway:
    """Serialises clients' writes, steps and manual takeovers.

    Its answers are the names of status codes.
    """

    def __init__(self, plant: ServedPlant, nodes: TagNodes, alarms: AlarmConditions) -> None:
        self._plant, self.nodes, self.alarms = plant, nodes, alarms
        self.history = TagHistory(nodes, list(plant.tags))
        self.ended = threading.Event()
        self.failure: Exception | None = None
        self._turn = asyncio.Lock()
        self._holder: Caller | None = None
        self._beats = 0
        # A slow hydraulic step on the event loop would look to clients like a dead server.
        self.solver = ThreadPoolExecutor(1)

    async def publish(self) -> None:
        """Pass the plant's readings on to the nodes, the history and the alarms."""
        await self.nodes.show(self._plant.read())
        self.history.add(self.nodes.readings)
        await self.alarms.scan()

    async def step(self) -> str:
        # A caller that disconnects must not free the turn while the solver still runs.
        return await asyncio.shield(self._step())

    async def write(self, caller: Caller, items: Sequence[ua.WriteValue]) -> list[str]:
        async with self._turn:
            was_contested = self._plant.is_contested
            answers = [self._refusal(caller, item) or self._obey(caller, item) for item in items]
            await self.nodes.show(self._plant.read())
            if self._plant.is_contested != was_contested:
                await self.alarms.scan()
        return answers

    async def manual(self, caller: Caller, take: bool) -> str:
        """Take or release manual control."""
        async with self._turn:
            if self._holder not in (None, caller):
                return LOCKED
            if take != (self._holder is caller):
                self._holder = caller if take else None
                done = "took" if take else "released"
                self._plant.note("manual", f"Operator {caller.user_name} {done} manual control.")
                await self.nodes.show_operator(caller.user_name if take else "")
        return "Good"

    async def leave(self, caller: Caller) -> None:
        """Release manual control for a caller that is gone."""
        if self._holder is caller:
            await self.manual(caller, False)

    async def inject(self, caller: Caller, injector: Injector, event_json: str) -> None:
        async with self._turn:
            described = injector(event_json)
            self._plant.note("inject", f"Operator {caller.user_name} injected {described}.")

    async def acknowledge(self, caller: Caller, node: ua.NodeId, event: bytes, comment: str) -> str:
        """Acknowledge an alarm, and log who did."""
        async with self._turn:
            answer = await self.alarms.acknowledge(node, event, comment, caller.user_name)
            if answer == "Good":
                what = (
                    f"{self.alarms.conditions[node].rule.name}{f': {comment}' if comment else ''}"
                )
                self._plant.note("alarm", f"Operator {caller.user_name} acknowledged {what}.")
        return answer

    async def note(self, kind: str, message: str) -> None:
        """Add an entry to the plant's log."""
        async with self._turn:
            self._plant.note(kind, message)

    async def halt(self) -> None:
        """Let a running step end, and allow no more."""
        async with self._turn:
            self.ended.set()

    async def _step(self) -> str:
        async with self._turn:
            if self.ended.is_set():
                return "Good" if self.nodes.readings[FINISHED] else "BadInvalidState"
            if self._holder:
                # The holder's connection is its heartbeat.
                self._beats = (self._beats + 1) % 2**32
                self._plant.write(HEARTBEAT, self._beats)
            try:
                await asyncio.get_running_loop().run_in_executor(self.solver, self._plant.step)
            except Exception as error:
                self.failure = error
                self.ended.set()
                if not isinstance(error, HydroloopError):
                    raise
                return "BadInvalidState"
            await self.publish()
            if self.nodes.readings[FINISHED]:
                self.ended.set()
        return "Good"

    def _refusal(self, caller: Caller, item: ua.WriteValue) -> str | None:
        tag, given = self.nodes.tags.get(item.NodeId), item.Value
        if tag is None and not self.nodes.exists(item.NodeId):
            return "BadNodeIdUnknown"
        if tag is None or not tag.writable or item.AttributeId != VALUE:
            return "BadNotWritable"
        if not caller.is_operator:
            return "BadUserAccessDenied"
        if item.IndexRange or (given.StatusCode is not None and not given.StatusCode.is_good()):
            return "BadWriteNotSupported"
        variant = given.Value
        if not variant or variant.is_array or variant.VariantType != VARIANT_TYPES[tag.data_type]:
            return "BadTypeMismatch"
        return LOCKED if self._holder not in (None, caller) else None

    def _obey(self, caller: Caller, item: ua.WriteValue) -> str:
        assert item.Value.Value is not None
        name, value = self.nodes.tags[item.NodeId].name, item.Value.Value.Value
        try:
            # Whoever has manual control locks the others out, and so is no rival to them.
            if not self._plant.write(name, value, None if caller is self._holder else caller):
                return NO_COMMUNICATION
        except ValueError:
            return "BadOutOfRange"
        self._beats = value if name == HEARTBEAT else self._beats
        if caller is self._holder and name != HEARTBEAT:
            shown = str(value).lower() if isinstance(value, bool) else f"{value:.6g}"
            self._plant.note("manual", f"Operator {caller.user_name} set {name} to {shown}.")
        return "Good"
