"""The two ways from a controller to a plant that moves in lockstep with it."""

import contextlib
from collections.abc import Iterator
from typing import Literal, Protocol

from opcua.tag_map import own_map
from plant.record import Record
from plant.simulation import Plant, PlantSpec
from scenarios.plant_process import PATIENCE_S, PlantProcess
from twin.tags import Commands, Readings, build_tags

Transport = Literal["opcua", "direct"]


class Link(Protocol):
    def read(self) -> Readings: ...

    def exchange(self, commands: Commands) -> Readings:
        """Write, step the plant, and read."""

    def record(self) -> Record:
        """The plant's true record so far. The link is of no use afterwards."""


@contextlib.contextmanager
def open_link(spec: PlantSpec, transport: Transport) -> Iterator[Link]:
    if transport == "direct":
        yield _Direct(spec)
        return
    with PlantProcess(spec) as process, contextlib.ExitStack() as session:
        yield _OverOpcUa(spec, process, session)


class _Direct:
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


class _OverOpcUa:
    """Connects at the first read, so that other work overlaps the server's start."""

    def __init__(
        self, spec: PlantSpec, process: PlantProcess, session: contextlib.ExitStack
    ) -> None:
        self._spec, self._process, self._session = spec, process, session

    def read(self) -> Readings:
        from opcua.plc_client import PlcClient
        from opcua.target import Target

        target = Target(self._process.endpoint(), own_map(build_tags(self._spec.system)))
        client = PlcClient(target, timeout_s=PATIENCE_S)
        self._client = self._session.enter_context(client)
        return self._client.read()

    def exchange(self, commands: Commands) -> Readings:
        return self._client.exchange(commands)

    def record(self) -> Record:
        self._session.close()
        return self._process.record()
