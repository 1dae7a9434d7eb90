"""The two transports between a controller and a plant in lockstep.

`direct` calls a plant in this process. `opcua` talks to one that a child process serves.
"""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Literal, Protocol

from opcua.endpoint import Endpoint
from opcua.tag_map import own_map
from plant.record import Record
from plant.settings import LinkTrouble
from plant.simulation import Plant, PlantSpec
from twin.errors import HydroloopError, RunError
from twin.parallel.process import Channel, ChildEnded, ChildProcess
from twin.tags.names import REMOTE
from twin.tags.tag import Commands, Readings, Value
from twin.tags.tag_list import build_tags

Transport = Literal["opcua", "direct"]
PATIENCE_S = 86_400.0
"""How long the OPC UA client waits for an answer. A plant that dies closes its socket at once."""


class PlantLink(Protocol):
    """A controller's connection to a plant in lockstep, over either transport."""

    def read(self) -> Readings:
        """The first readings. Call it once, before any exchange."""

    def exchange(self, commands: Commands) -> Readings:
        """Write, step the plant, and read."""

    def record(self) -> Record:
        """The plant's true record so far. The link is of no use afterwards."""


@contextlib.contextmanager
def open_link(spec: PlantSpec, transport: Transport) -> Iterator[PlantLink]:
    """Start a plant and yield the link to it. A plant's process ends with the block."""
    if transport == "direct":
        yield _Direct(spec)
        return
    with PlantProcess(spec) as process, contextlib.ExitStack() as session:
        yield _OverOpcUa(spec, process, session)


class _Direct:
    """A link to a plant in this process."""

    def __init__(self, spec: PlantSpec) -> None:
        self._plant = Plant(spec)

    def read(self) -> Readings:
        return self._plant.read()

    def exchange(self, commands: Commands) -> Readings:
        for name, value in commands.items():
            self._plant.write(name, value)
        self._plant.step()
        return self._plant.read()

    def record(self) -> Record:
        return self._plant.record()


class PlantProcess(ChildProcess):
    """A child process that serves a plant in lockstep, on a free loopback port."""

    def __init__(self, spec: PlantSpec) -> None:
        super().__init__(partial(_serve, spec))
        self._start_failure: HydroloopError | None = None

    def endpoint(self) -> Endpoint:
        """Wait until the server listens, and return its address. Call it once."""
        try:
            endpoint: Endpoint = self.receive()
        except HydroloopError as error:
            ended = isinstance(error, ChildEnded)
            self._start_failure = RunError(f"The plant did not start. {error}") if ended else error
            raise self._start_failure from None
        return endpoint

    def record(self) -> Record:
        """The plant's true record so far, after which its process ends."""
        if self._start_failure:
            # Why it never started says more than that it is gone.
            raise self._start_failure
        self.send("stop")
        try:
            record: Record = self.receive()
        except ChildEnded as error:
            raise RunError(f"The plant was lost, and its record with it. {error}") from None
        return record


def _serve(spec: PlantSpec, parent: Channel) -> None:
    from opcua.plant_server.server import PlantServer

    plant, anywhere = Plant(spec), Endpoint("127.0.0.1", 0)
    with PlantServer(plant, spec.system, anywhere, lockstep=True, private=True) as server:
        parent.send(server.endpoint)
        parent.receive()
        server.halt()
        if server.failure:
            raise server.failure
        parent.send(plant.record())


class _OverOpcUa:
    """A link to a `PlantProcess`, through an OPC UA client.

    It connects at the first read, so that other work overlaps the server's start.
    """

    def __init__(
        self, spec: PlantSpec, process: PlantProcess, session: contextlib.ExitStack
    ) -> None:
        self._spec, self._process, self._session = spec, process, session
        self._held: dict[str, Value] = {}
        self._was_remote = False
        self._is_poor = any(isinstance(event, LinkTrouble) for event in spec.events)

    def read(self) -> Readings:
        from opcua.plc_client.client import PlcClient
        from opcua.plc_client.target import Target

        target = Target(self._process.endpoint(), own_map(build_tags(self._spec.system)))
        client = PlcClient(target, timeout_s=PATIENCE_S)
        self._client = self._session.enter_context(client)
        return self._client.read()

    def exchange(self, commands: Commands) -> Readings:
        news = {name: value for name, value in commands.items() if self._held.get(name) != value}
        readings = self._client.exchange(news)
        # A plant that stays in remote mode holds each command that a sound link brought, so a
        # repeat is left out.
        is_remote = bool(readings[REMOTE]) and not self._is_poor
        self._held = self._held | news if is_remote and self._was_remote else {}
        self._was_remote = is_remote
        return readings

    def record(self) -> Record:
        self._session.close()
        return self._process.record()
