"""The plant as a child process, serving OPC UA on a free loopback port."""

from functools import partial

from opcua.endpoint import Endpoint
from plant.record import Record
from plant.simulation import Plant, PlantSpec
from twin.errors import RunError
from twin.processes import Channel, Child, ChildEnded

PATIENCE_S = 86_400.0
"""How long its client waits for an answer. A plant that dies closes its socket at once."""


class PlantProcess(Child):
    def __init__(self, spec: PlantSpec) -> None:
        super().__init__(partial(_serve, spec))

    def endpoint(self) -> Endpoint:
        """Waits until the server listens."""
        try:
            endpoint: Endpoint = self.receive()
        except ChildEnded as error:
            raise RunError(f"The plant did not start. {error}") from None
        return endpoint

    def record(self) -> Record:
        """The plant's true record so far, after which its process ends."""
        self.send("stop")
        try:
            record: Record = self.receive()
        except ChildEnded as error:
            raise RunError(f"The plant was lost, and its record with it. {error}") from None
        return record


def _serve(spec: PlantSpec, parent: Channel) -> None:
    from opcua.plant_server import PlantServer

    plant, anywhere = Plant(spec), Endpoint("127.0.0.1", 0)
    with PlantServer(plant, spec.system, anywhere, lockstep=True, private=True) as server:
        parent.send(server.endpoint)
        parent.receive()
        server.halt()
        if server.failure:
            raise server.failure
        parent.send(plant.record())
