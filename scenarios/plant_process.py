"""The plant as a child process, serving OPC UA on a free loopback port."""

import asyncio
import logging
from functools import partial

from opcua.endpoint import Endpoint
from plant.record import Record
from plant.simulation import Plant, PlantSpec
from twin.errors import HydroloopError, RunError
from twin.processes import Channel, Child, ChildEnded

PATIENCE_S = 86_400.0


class PlantProcess(Child):
    def __init__(self, spec: PlantSpec) -> None:
        super().__init__(partial(_run, spec))

    def endpoint(self) -> Endpoint:
        """Waits until the server listens."""
        try:
            return Endpoint("127.0.0.1", self.receive())
        except ChildEnded as error:
            raise RunError(f"The plant did not start. {error}") from None

    def record(self) -> Record:
        """The plant's true record so far, after which its process ends."""
        self.send("stop")
        try:
            record: Record = self.receive()
        except ChildEnded as error:
            raise RunError(f"The plant was lost, and its record with it. {error}") from None
        return record


def _run(spec: PlantSpec, parent: Channel) -> None:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(_serve(Plant(spec), parent))


async def _serve(plant: Plant, parent: Channel) -> None:
    from opcua.plant_server import PlantServer

    failures: list[HydroloopError] = []

    async def step() -> int:
        try:
            return plant.step()
        except HydroloopError as error:
            failures.append(error)
            raise

    server = PlantServer(plant, step)
    parent.send(await server.start("opc.tcp://127.0.0.1:0/"))
    await asyncio.to_thread(parent.receive)
    parent.send(RunError(str(failures[0])) if failures else plant.record())
