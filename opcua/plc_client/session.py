"""One client session with any server: its security, its keep-alive and its request limits."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.hazmat.primitives.serialization import Encoding

from opcua.patches.client import PromptClient
from opcua.plc_client.target import LinkDown, Target
from opcua.security.credentials import CERTIFICATE, TRUSTED, Identity, fingerprint
from opcua.types import VALUE, good_value, standard

Item = TypeVar("Item")
Result = TypeVar("Result")

# asyncua's own watchdog takes a busy interpreter for a lost link; a request's timeout is ours.
_WATCHDOG_S = 1e6
_CLOSE_TIMEOUT_S = 2.0
_KEEP_ALIVES_PER_TIMEOUT = 3
_LIMITS = "Server_ServerCapabilities_OperationLimits_MaxNodesPer"


class Session:
    """An OPC UA session, which splits requests to fit the server's limits."""

    def __init__(self, target: Target, timeout_s: float) -> None:
        self._target = target
        self.client = PromptClient(str(target.endpoint), timeout_s, watchdog_intervall=_WATCHDOG_S)
        self.client.name = self.client.description = "hydroloop"
        self.client.application_uri = self.client.product_uri = "urn:hydroloop:client"
        # Short, so that a session left by a cut cable soon frees one of a PLC's few places.
        self.client.session_timeout = round(3 * timeout_s * 1000)
        self.namespaces: list[str] = []
        self._reads, self._writes = _Batches(1), _Batches(1)
        self._keeping_alive: asyncio.Task[None] | None = None

    async def open(self) -> None:
        """Log in, start the keep-alive, and learn the server's namespaces and request limits."""
        try:
            await self._log_in()
        except (OSError, ua.UaError, LinkDown):
            raise
        except Exception as error:
            # asyncua meets an answer that it did not expect with an exception of any kind.
            raise ua.UaError(f"its handshake was not understood ({error!r})") from error
        self._keeping_alive = asyncio.create_task(self._keep_alive())
        names = ("Server_NamespaceArray", f"{_LIMITS}Read", f"{_LIMITS}Write")
        found: list[Any] = await self.attribute([standard(name) for name in names], VALUE)
        self.namespaces = list(found[0] or ())
        self._reads, self._writes = _Batches(int(found[1] or 0)), _Batches(int(found[2] or 0))

    async def close(self) -> None:
        if self._keeping_alive:
            self._keeping_alive.cancel()
            with contextlib.suppress(OSError, ua.UaError):
                await asyncio.wait_for(self.client.disconnect(), _CLOSE_TIMEOUT_S)
        self.client.disconnect_socket()

    async def read(
        self,
        items: Sequence[ua.ReadValueId],
        timestamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Neither,
    ) -> list[ua.DataValue]:
        """A value for each item, in as many requests as the server needs."""

        def ask(part: list[ua.ReadValueId]) -> Awaitable[list[ua.DataValue]]:
            request = ua.ReadParameters(TimestampsToReturn=timestamps, NodesToRead=part)
            return self.client.uaclient.read(request)

        return await self._reads.send(items, ask)

    async def attribute(self, nodes: Sequence[ua.NodeId], which: ua.AttributeIds) -> list[object]:
        """One attribute of each node, with None where a node lacks it."""
        return list(map(good_value, await self.read([read_item(node, which) for node in nodes])))

    async def supertype(self, data_type: ua.NodeId) -> ua.NodeId | None:
        """The type that a data type is derived from, if the server shows it."""
        upwards = ua.BrowseDescription(
            data_type, ua.BrowseDirection.Inverse, standard("HasSubtype")
        )
        try:
            (result,) = await self.client.uaclient.browse(
                ua.BrowseParameters(NodesToBrowse=[upwards])
            )
        except ua.uaerrors.BadServiceUnsupported:
            return None
        found = (each.NodeId for each in result.References or ())
        return next((ua.NodeId(each.Identifier, each.NamespaceIndex) for each in found), None)

    async def write(self, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        write = self.client.uaclient.write
        return await self._writes.send(items, lambda part: write(ua.WriteParameters(part)))

    async def call(
        self, owner: ua.NodeId, method: ua.NodeId, *arguments: ua.Variant
    ) -> ua.CallMethodResult:
        request = ua.CallMethodRequest(owner, method, list(arguments))
        return (await self.client.uaclient.call([request]))[0]

    async def _log_in(self) -> None:
        security = self._target.security
        if security.identity:
            await self._encrypt(security.identity)
        if security.user:
            self.client.set_user(security.user)
            self.client.set_password(security.password or "")
        try:
            await self.client.connect()
        except (AssertionError, ConnectionError):
            if not security.identity:
                raise
            # It has just listed its endpoints. Servers hang up on a stranger, or answer with a
            # fault that asyncua turns into a failed assertion.
            raise LinkDown(
                f"The server at {self._target.endpoint} refused a secure channel. Have it trust "
                f"the {CERTIFICATE} under --security, and check that its clock is right."
            ) from None

    async def _encrypt(self, identity: Identity) -> None:
        mode, policy = ua.MessageSecurityMode.SignAndEncrypt, SecurityPolicyBasic256Sha256
        offered = [
            endpoint.ServerCertificate or b""
            for endpoint in await self.client.connect_and_get_server_endpoints()
            if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (mode, policy.URI)
        ]
        where = f"The server at {self._target.endpoint}"
        if not offered:
            raise LinkDown(f"{where} does not offer Basic256Sha256 with sign and encrypt.")
        # The server's own certificate comes first in a chain.
        first = uacrypto.x509_from_der(offered[0])  # type: ignore[no-untyped-call]
        certificate = first.public_bytes(Encoding.DER)
        if certificate not in self._target.security.trusted_servers:
            raise LinkDown(
                f"{where} has a certificate that is not trusted (SHA-256 "
                f"{fingerprint(certificate)}). If that is the server's own, export it there "
                f"and copy it into the {TRUSTED} folder under --security."
            )
        self.client.application_uri = identity.application_uri
        key = uacrypto.CertProperties(identity.key_pem, extension="pem")
        await self.client.set_security(
            policy, identity.certificate_der, key, server_certificate=certificate, mode=mode
        )

    async def _keep_alive(self) -> None:
        """By the timeout that the server granted, which may be far below the one asked for."""
        with contextlib.suppress(OSError, ua.UaError):
            while True:
                timeout_s = max(self.client.session_timeout / 1000, 1.0)
                await asyncio.sleep(timeout_s / _KEEP_ALIVES_PER_TIMEOUT)
                await self.attribute([standard("Server_ServerStatus_State")], VALUE)


def read_item(
    node: ua.NodeId, attribute: ua.AttributeIds = VALUE, index: int | None = None
) -> ua.ReadValueId:
    item = ua.ReadValueId(node, ua.UInt32(attribute))
    if index is not None:
        item.IndexRange = ua.String(index)
    return item


@dataclass
class _Batches:
    """Sends items in as many requests as a server needs, and learns its limit."""

    limit: int
    """Nodes in a request. 0 is no limit that is known."""

    async def send(
        self, items: Sequence[Item], ask: Callable[[list[Item]], Awaitable[list[Result]]]
    ) -> list[Result]:
        results: list[Result] = []
        left = list(items)
        while left:
            part = left[: self.limit or None]
            try:
                results += await ask(part)
            except ua.uaerrors.BadTooManyOperations:
                if len(part) == 1:
                    raise
                # Declaring a limit is optional, so a server may enforce one that it does not show.
                self.limit = len(part) // 2
            else:
                left = left[len(part) :]
        return results
