"""The plant's tags on an OPC UA server, with a synchronous face."""

import os
from datetime import UTC, datetime, time, timedelta
from typing import Self

from opcua.endpoint import Endpoint
from opcua.loop_thread import LoopThread
from opcua.patches.hooks import require_hooks
from opcua.patches.server_session import PlantSession
from opcua.patches.stack import HardenedServer
from opcua.plant_server.alarm_rules import build_rules
from opcua.plant_server.alarms import AlarmConditions
from opcua.plant_server.gateway import Injector, PlantGateway, ServedPlant
from opcua.plant_server.methods import Methods
from opcua.plant_server.nodes import TagNodes
from opcua.security.credentials import ServerSecurity
from opcua.types import standard
from twin.errors import RunError
from twin.system import System
from twin.tags.names import NAMESPACE, TIME


class PlantServer:
    """A plant's OPC UA server, which listens inside a `with`.

    Until `halt`, only the server may touch the plant.
    """

    def __init__(
        self,
        plant: ServedPlant,
        system: System,
        endpoint: Endpoint,
        *,
        lockstep: bool,
        security: ServerSecurity | None = None,
        injector: Injector | None = None,
        private: bool = False,
    ) -> None:
        """A `private` server has one client of our own, and starts faster."""
        self.endpoint = endpoint
        """Once it listens, with the port that was chosen for port 0."""
        self._plant, self._system, self._lockstep = plant, system, lockstep
        self._injector = injector
        require_hooks()
        self._stack = HardenedServer(security, private)

    def __enter__(self) -> Self:
        self._thread = LoopThread()
        try:
            self._thread.run(self._start())
        except BaseException:
            self._thread.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._thread.run(self._stack.stop())
        finally:
            self._thread.close()
            self._gateway.solver.shutdown()

    @property
    def clients(self) -> int:
        """How many sessions are active."""
        return self._listener.sessions

    @property
    def time_s(self) -> int:
        return int(self._gateway.nodes.readings[TIME] or 0)

    @property
    def failure(self) -> Exception | None:
        """What a step raised. The plant then moves no more."""
        return self._gateway.failure

    def has_ended(self, wait_s: float = 0) -> bool:
        """Whether the plant has finished, failed or been halted."""
        return self._gateway.ended.wait(wait_s)

    def step(self) -> None:
        self._thread.run(self._gateway.step())

    def note(self, kind: str, message: str) -> None:
        self._thread.run(self._gateway.note(kind, message))

    def halt(self) -> None:
        """Let a running step end, and allow no more. Clients can still read."""
        self._thread.run(self._gateway.halt())

    async def _start(self) -> None:
        stack, internal = self._stack, self._stack.iserver
        await stack.prepare()
        nodes = TagNodes(internal.values, await stack.register_namespace(NAMESPACE), self._epoch())
        plant = await nodes.add_plant(stack.nodes.objects)
        await stack.nodes.server.add_reference(plant, standard("HasNotifier"))
        for tag in self._plant.tags.values():
            await nodes.add(tag)
        rules = build_rules(self._system, lambda: self._plant.is_contested)
        alarms = AlarmConditions(rules, nodes, internal.subscriptions)
        self._gateway = gateway = PlantGateway(self._plant, nodes, alarms)
        methods = Methods(gateway, self._injector)
        await methods.add_to(plant, self._lockstep)
        internal.new_session = lambda name: PlantSession(internal, name, gateway, methods)
        await gateway.publish()
        try:
            self._listener = await stack.listen(self.endpoint)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise RunError(
                f"Cannot listen at {self.endpoint}: {reason}. Name another --endpoint."
            ) from None
        self.endpoint = self.endpoint.on_port(self._listener.port)

    def _epoch(self) -> datetime:
        """Today at the network's start clock time, so that a client shows that clock."""
        midnight = datetime.combine(datetime.now().date(), time())
        start = midnight + timedelta(seconds=self._system.network.clock.start_clock_s)
        return start.astimezone(UTC)
