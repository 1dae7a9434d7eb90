"""One client session with any server: its security, its keep-alive and its request limits."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.hazmat.primitives.serialization import Encoding

from opcua.credentials import TRUSTED, Identity, fingerprint
from opcua.target import LinkDown, Target
from opcua.wire import VALUE, good_value, standard

T = TypeVar("T")

# asyncua's own watchdog takes a busy interpreter for a lost link; a request's timeout is ours.
_WATCHDOG_S = 1e6
_CLOSE_TIMEOUT_S = 2.0
_KEEP_ALIVES_PER_TIMEOUT = 3
_LIMITS = "Server_ServerCapabilities_OperationLimits_MaxNodesPer"


class Session:
    def __init__(self, target: Target, timeout_s: float) -> None:
        self._target = target
        self.client = Client(str(target.endpoint), timeout_s, watchdog_intervall=_WATCHDOG_S)
        self.client.name = self.client.description = "hydroloop"
        self.client.application_uri = self.client.product_uri = "urn:hydroloop:client"
        # Short, so that a session left by a cut cable soon frees one of a PLC's few places.
        self.client.session_timeout = round(3 * timeout_s * 1000)
        self.namespaces: list[str] = []
        self._per_read = self._per_write = 1
        self._keeping_alive: asyncio.Task[None] | None = None

    async def open(self) -> None:
        security = self._target.security
        if security.identity:
            await self._encrypt(security.identity)
        if security.user:
            self.client.set_user(security.user)
            self.client.set_password(security.password or "")
        await self.client.connect()
        self._keeping_alive = asyncio.create_task(self._keep_alive())
        names = ("Server_NamespaceArray", f"{_LIMITS}Read", f"{_LIMITS}Write")
        found: list[Any] = await self.attribute([standard(name) for name in names], VALUE)
        self.namespaces = list(found[0] or ())
        self._per_read, self._per_write = int(found[1] or 0), int(found[2] or 0)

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
        results = []
        for part in _split(items, self._per_read):
            request = ua.ReadParameters(TimestampsToReturn=timestamps, NodesToRead=part)
            results += await self.client.uaclient.read(request)
        return results

    async def attribute(self, nodes: Sequence[ua.NodeId], which: ua.AttributeIds) -> list[object]:
        """None where a node lacks it."""
        return list(map(good_value, await self.read([read_item(node, which) for node in nodes])))

    async def write(self, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        results = []
        for part in _split(items, self._per_write):
            results += await self.client.uaclient.write(ua.WriteParameters(part))
        return results

    async def call(
        self, owner: ua.NodeId, method: ua.NodeId, *arguments: ua.Variant
    ) -> ua.CallMethodResult:
        request = ua.CallMethodRequest(owner, method, list(arguments))
        return (await self.client.uaclient.call([request]))[0]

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


def read_item(node: ua.NodeId, attribute: ua.AttributeIds = VALUE) -> ua.ReadValueId:
    return ua.ReadValueId(node, ua.UInt32(attribute))


def _split(items: Sequence[T], limit: int) -> Iterator[list[T]]:
    """A limit of 0 is none."""
    size = limit or len(items) or 1
    return (list(items[start : start + size]) for start in range(0, len(items), size))
