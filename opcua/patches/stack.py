"""asyncua's server, with its open defaults closed and its resources capped."""

import gc
import importlib
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from typing_extensions import override

from opcua.endpoint import Endpoint
from opcua.patches.address_space import LiveValues
from opcua.patches.listener import LIMITS, MAX_CONNECTIONS, Listener
from opcua.patches.monitoring import MonitoredItems
from opcua.patches.server_session import PlantUserManager
from opcua.plant_server.history import MAX_HISTORY_NODES, VALUES_PER_ANSWER
from opcua.plant_server.services.continuation import MAX_POINTS
from opcua.security.credentials import ServerSecurity
from opcua.types import standard

_NODESET = "asyncua.server.standard_address_space.standard_address_space"


class PlantInternalServer(InternalServer):
    """The server's address space and sessions, with caps on what clients can take."""

    new_session: Callable[[str], InternalSession]

    def __init__(self, security: ServerSecurity | None, private: bool) -> None:
        user_manager: Any = PlantUserManager(security)
        super().__init__(user_manager)
        self._private = private
        self.allow_remote_admin = False
        self.max_connections = MAX_CONNECTIONS
        if private:
            # Its one client may sit in a debugger, or be suspended, for as long as it likes.
            self.max_session_timeout_ms = float("inf")

    @property
    def values(self) -> LiveValues:
        return LiveValues(self.aspace)

    def subscriptions(self) -> list[MonitoredItems]:
        """The items of every session's subscriptions."""
        everyones: dict[int, Any] = self.subscription_service.subscriptions
        return [each.items for each in everyones.values()]

    @override
    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        return self.new_session(name)

    @override
    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        """Load the standard nodes: few of the 6,000 on a private server, which nobody browses."""
        if not self._private:
            await super().load_standard_address_space()
            return
        loader = importlib.import_module(_NODESET).PostponeReferences(self.node_mgt_service)
        loader.__enter__()
        for number in count(1):
            part = importlib.import_module(f"{_NODESET}_services_{number}")
            getattr(part, f"create_standard_address_space_Services_{number}")(loader)
            if standard("AlarmConditionType") in self.aspace:
                break
        list(self.node_mgt_service.try_add_nodes(loader.postponed_nodes, check=False))

    @override
    async def stop(self) -> None:
        # asyncua would wait up to a second for its clock to tick.
        if self.time_task:
            self.time_task.cancel()
            self.time_task = None
        await super().stop()


class HardenedServer(Server):
    """A server that offers either no security or Basic256Sha256 with encryption, never both."""

    iserver: PlantInternalServer

    def __init__(self, security: ServerSecurity | None, private: bool) -> None:
        super().__init__(PlantInternalServer(security, private))
        self._security = security
        self.name, self.manufacturer_name = "hydroloop plant", "hydroloop"
        self.product_uri, self.application_type = "urn:hydroloop", ua.ApplicationType.Server
        self._application_uri = (
            security.identity.application_uri if security else "urn:hydroloop:server"
        )

    async def prepare(self) -> None:
        """Build the standard address space, and set the security policy."""
        # The standard address space is a great many small objects, none of them garbage.
        gc.disable()
        try:
            await self.init()
        finally:
            gc.freeze()
            gc.enable()
        await self.set_build_info(
            self.product_uri, "hydroloop", self.name, version("hydroloop"), "", datetime.now(UTC)
        )
        await self._declare_capabilities()
        if self._security is None:
            self.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            self.set_identity_tokens([ua.AnonymousIdentityToken])
            return
        await self.load_certificate(self._security.identity.certificate_der, "der")
        await self.load_private_key(self._security.identity.key_pem, format="pem")
        self.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        # An anonymous token passes only on the channel of a trusted certificate.
        self.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])

    async def listen(self, endpoint: Endpoint) -> Listener:
        """Start to serve, as asyncua's `start` would, but through our listener."""
        self.set_endpoint(str(endpoint))
        await self._setup_server_nodes()
        await self.iserver.start()
        # `localhost` is two addresses, which would each get a free port of their own.
        host = "127.0.0.1" if (endpoint.host, endpoint.port) == ("localhost", 0) else endpoint.host
        self.bserver = listener = Listener(self.iserver, host, endpoint.port, LIMITS)
        listener.set_policies(self._policies)
        await listener.start()
        return listener

    async def _declare_capabilities(self) -> None:
        count_type, points = ua.VariantType.UInt32, ua.Variant(MAX_POINTS, ua.VariantType.UInt16)
        for name, value in {
            "Server_ServerCapabilities_MaxBrowseContinuationPoints": points,
            "Server_ServerCapabilities_MaxHistoryContinuationPoints": points,
            "Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData": ua.Variant(
                MAX_HISTORY_NODES, count_type
            ),
            "HistoryServerCapabilities_AccessHistoryDataCapability": ua.Variant(True),
            "HistoryServerCapabilities_MaxReturnDataValues": ua.Variant(
                VALUES_PER_ANSWER, count_type
            ),
        }.items():
            await self.write_attribute_value(standard(name), ua.DataValue(value))
