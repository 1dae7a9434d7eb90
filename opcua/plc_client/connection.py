"""What can be done with a plant during one session."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from asyncua import ua

from opcua.plc_client.alarms import AlarmFeed
from opcua.plc_client.bindings import TagBinding, bind_tags
from opcua.plc_client.session import Session
from opcua.plc_client.target import LOCKED, Refused, Target
from opcua.tag_map import INJECT, MANUAL, OPERATOR, PLANT
from opcua.types import VALUE, good_value, string_id
from twin.errors import InputError
from twin.tags.names import HEARTBEAT, NAMESPACE, STEP, TIME
from twin.tags.tag import Commands, Value

_REASONS = {
    "BadUserAccessDenied": "only an operator may do that",
    LOCKED: "another operator has manual control",
}
_HISTORY_SPAN = (datetime(1970, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC))


class Connection:
    """A session with its tags bound: reads, writes, heartbeats and calls, by tag name."""

    def __init__(self, target: Target, timeout_s: float) -> None:
        self._target = target
        self.session = Session(target, timeout_s)
        self.bindings: dict[str, TagBinding] = {}
        self.extras: dict[str, ua.NodeId] = {}
        """Those of our own plant's methods and other nodes that this server has."""
        self._epoch: datetime | None = None
        self.feed = AlarmFeed(self.session, None)
        self._beats = 0

    async def open(self, must_write: bool, with_alarms: bool) -> None:
        """Open the session and bind the tags. InputError lists those that do not match."""
        await self.session.open()
        tag_map = self._target.tag_map
        try:
            self.bindings = await bind_tags(self.session, tag_map, must_write)
        except InputError as error:
            given = tag_map.origin or "the scenario; --tags maps them to another server's nodes"
            raise InputError(
                f"The tags at {self._target.endpoint} do not match {given}:\n{error}"
            ) from None
        await self._find_extras()
        await self._find_epoch()
        # Counting on from the server's value makes the first beat a change.
        self._beats = int((await self.read([HEARTBEAT]))[HEARTBEAT] or 0)
        if with_alarms:
            self.feed = AlarmFeed(self.session, self._epoch)
            await self.feed.open()

    async def read(self, names: Iterable[str]) -> dict[str, Value | None]:
        readings: dict[str, Value | None] = dict.fromkeys(names)
        present = [name for name in readings if name in self.bindings]
        values = await self.session.read([self.bindings[name].request for name in present])
        for name, data in zip(present, values, strict=True):
            readings[name] = self.bindings[name].decode(data)
        return readings

    async def write(self, commands: Commands) -> dict[str, str]:
        """Write commands, and return the status name of each that was refused."""
        present = [name for name in commands if name in self.bindings]
        unknown = await self._without_type(present)
        present = [name for name in present if name not in unknown]
        results = await self.session.write([self.bindings[n].encode(commands[n]) for n in present])
        refused = {n: c.name for n, c in zip(present, results, strict=True) if not c.is_good()}
        return refused | dict.fromkeys(unknown, "BadWaitingForInitialData")

    async def beat(self) -> dict[str, str]:
        """Change the heartbeat, and return its refusal as `write` does."""
        if HEARTBEAT not in self.bindings:
            return {}
        self._beats = (self._beats + 1) % (self.bindings[HEARTBEAT].largest_count + 1)
        return await self.write({HEARTBEAT: self._beats})

    async def call(self, method: str, *arguments: ua.Variant) -> None:
        if method not in self.extras:
            raise Refused(f"The server at {self._target.endpoint} has no {method}.")
        result = await self.session.call(self.extras[PLANT], self.extras[method], *arguments)
        self.check(method, result)

    def check(self, what: str, result: ua.CallMethodResult) -> None:
        """Raise Refused, with the server's reason, unless a call succeeded."""
        if not result.StatusCode.is_good():
            name = result.StatusCode.name
            told = [info.AdditionalInfo for info in result.InputArgumentDiagnosticInfos or ()]
            reason = "".join(filter(None, told)) or f"{_REASONS.get(name, name)}."
            raise Refused(f"The server at {self._target.endpoint} refused {what}: {reason}")

    async def operator(self) -> str | None:
        """The name of whoever holds manual control."""
        nodes = [self.extras[OPERATOR]] if OPERATOR in self.extras else []
        return next((str(n) for n in await self.session.attribute(nodes, VALUE) if n), None)

    async def history(self, name: str) -> list[tuple[float, Value | None]]:
        """A tag's past values on the server, each with its `Plant.Time`."""
        if name not in self.bindings or self._epoch is None:
            return []
        binding = self.bindings[name]
        values: list[ua.DataValue] = []
        item = ua.HistoryReadValueId(binding.node)
        request = ua.HistoryReadParameters(
            ua.ReadRawModifiedDetails(False, *_HISTORY_SPAN, ReturnBounds=False),
            ReleaseContinuationPoints=False,
            NodesToRead=[item],
        )
        while True:
            (result,) = await self.session.client.uaclient.history_read(request)
            values += getattr(result.HistoryData, "DataValues", None) or []
            item.ContinuationPoint = result.ContinuationPoint
            if not result.ContinuationPoint:
                break
        stamped: list[tuple[datetime, ua.DataValue]] = [
            (data.SourceTimestamp, data) for data in values if data.SourceTimestamp
        ]
        return [((at - self._epoch).total_seconds(), binding.decode(data)) for at, data in stamped]

    async def _without_type(self, names: list[str]) -> list[str]:
        """Those that cannot be written yet, as they have still shown no type."""
        tag_map, null = self._target.tag_map, ua.VariantType.Null
        if unknown := [name for name in names if self.bindings[name].raw_type == null]:
            part = replace(tag_map, addresses={name: tag_map.addresses[name] for name in unknown})
            self.bindings |= await bind_tags(self.session, part, must_write=True)
        return [name for name in unknown if self.bindings[name].raw_type == null]

    async def _find_extras(self) -> None:
        if NAMESPACE in self.session.namespaces:
            index = self.session.namespaces.index(NAMESPACE)
            nodes = {n: string_id(n, index) for n in (PLANT, STEP, INJECT, MANUAL, OPERATOR)}
            kinds = await self.session.attribute(list(nodes.values()), ua.AttributeIds.NodeClass)
            self.extras = {n: nodes[n] for n, kind in zip(nodes, kinds, strict=True) if kind}

    async def _find_epoch(self) -> None:
        """When `Plant.Time` was 0, by the server's source timestamps."""
        if binding := self.bindings.get(TIME):
            (data,) = await self.session.read([binding.request], ua.TimestampsToReturn.Source)
            if data.SourceTimestamp and good_value(data) is not None:
                self._epoch = data.SourceTimestamp - timedelta(seconds=binding.decode(data) or 0)
