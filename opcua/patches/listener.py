"""The server's sockets, what a connection may ask, and the services that asyncua lacks."""

import asyncio
import time
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from typing_extensions import override

from opcua.patches.server_session import PlantSession
from opcua.plant_server.services.refusals import StatusRefusal
from opcua.types import standard, status

MAX_SESSIONS = 50
MAX_CONNECTIONS = 100
MAX_MESSAGE_BYTES = 1 << 20
MAX_UNREAD_BYTES = 64 << 20
_CHUNK_BYTES = 65_535
LIMITS = TransportLimits(_CHUNK_BYTES, _CHUNK_BYTES, 256, MAX_MESSAGE_BYTES)


def _requests(*names: str) -> frozenset[ua.NodeId]:
    return frozenset(standard(f"{name}Request_Encoding_DefaultBinary") for name in names)


_DISCOVERY = _requests("GetEndpoints", "FindServers", "CloseSecureChannel")
_REGISTRATION = _requests("RegisterServer", "RegisterServer2")
(_CREATE,), (_ACTIVATE,) = _requests("CreateSession"), _requests("ActivateSession")
(_PUBLISH,), (_UNSUBSCRIBE,) = _requests("Publish"), _requests("DeleteSubscriptions")
(_BROWSE_NEXT,), (_SET_TRIGGERING,) = _requests("BrowseNext"), _requests("SetTriggering")
# asyncua annotates these bytes as the class that holds them.
_OPEN: Any = ua.MessageType.SecureOpen
_ERROR: Any = ua.MessageType.Error


class Listener(BinaryServer):
    """The server's listening socket, whose connections get our checks."""

    @override
    def _make_protocol(self) -> OPCUAProtocol:
        return PlantProtocol(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )

    @property
    def sessions(self) -> int:
        """How many sessions are active and connected."""
        sessions = [client.processor and client.processor.session for client in list(self.clients)]
        return sum(bool(session and session.is_activated()) for session in sessions)


class PlantProtocol(OPCUAProtocol):
    """One client's connection, with our request processor and a cap on the bytes gathered."""

    @override
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor:
            self.processor = RequestProcessor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]

    @override
    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # asyncua would gather a chunk of any announced size before it checks that size.
        if len(self._buffer) > _CHUNK_BYTES and self.transport:
            self.transport.abort()


class RequestProcessor(UaProcessor):
    """asyncua's dispatcher of requests, behind our checks of encryption and session count."""

    @override
    async def process(self, header: ua.Header, body: Any) -> Any:
        # Answers that a client asks for and never reads would fill the plant's memory.
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self._transport.abort()
            return False
        try:
            return await super().process(header, body)  # type: ignore[no-untyped-call]
        except Exception:
            # asyncua would leave a client with a policy that is not offered waiting for ever.
            opening = header.MessageType == _OPEN
            why = status("BadSecurityChecksFailed" if opening else "BadDecodingError")
            error = ua.ErrorMessage(why, ua.String(why.doc))
            self._transport.write(uatcp_to_binary(_ERROR, error))
            return False

    @override
    async def _process_message(self, typeid: ua.NodeId, *request: Any) -> Any:
        self._admit(typeid)
        before = self.session
        if typeid == _CREATE and before:
            await before.close_session()
        try:
            return await self._dispatch(typeid, *request)
        except StatusRefusal as refusal:
            raise ServiceError(refusal.status.value) from None
        except Exception:
            if typeid == _ACTIVATE:
                # asyncua attaches a resumed session before it checks who asks for it.
                self.session = before
            raise

    async def _dispatch(self, typeid: ua.NodeId, *request: Any) -> Any:
        if typeid in (_BROWSE_NEXT, _SET_TRIGGERING):
            await self._serve_ourselves(typeid, *request)
            return True
        if typeid == _PUBLISH and len(self._publish_results_subs) > 1:
            self._rank_waiting_subscriptions()
        stays_open = await super()._process_message(typeid, *request)  # type: ignore[no-untyped-call]
        if typeid == _UNSUBSCRIBE and not self._active_session().subscriptions:
            self._return_publish_requests()
        return stays_open

    async def _serve_ourselves(
        self, typeid: ua.NodeId, header: ua.RequestHeader, sequence: Any, body: Any
    ) -> None:
        """Answer a service that asyncua's dispatcher does not know. Every role may use these."""
        session = self._active_session()
        session.touch()
        self.session_last_activity = time.monotonic()
        response: Any
        if typeid == _BROWSE_NEXT:
            points = struct_from_binary(ua.BrowseNextParameters, body)
            response = ua.BrowseNextResponse()
            response.Parameters.Results = await session.browser.browse_next(points)
        else:
            links = struct_from_binary(ua.SetTriggeringParameters, body)
            response = ua.SetTriggeringResponse(Parameters=session.set_triggering(links))
        self.send_response(header.RequestHandle, sequence, response)  # type: ignore[no-untyped-call]

    def _active_session(self) -> PlantSession:
        if not isinstance(self.session, PlantSession):
            raise StatusRefusal("BadSessionIdInvalid")
        if not self.session.is_activated():
            raise StatusRefusal("BadSessionNotActivated")
        return self.session

    def _rank_waiting_subscriptions(self) -> None:
        """Order those that wait for a Publish request by priority. asyncua serves the first."""
        own = self._active_session().subscriptions
        waiting = [number for number in self._publish_results_subs if number in own]
        waiting.sort(key=lambda number: -own[number].priority)
        self._publish_results_subs = dict.fromkeys(waiting, True)

    def _return_publish_requests(self) -> None:
        """Answer the Publish requests that no subscription is left to use."""
        while self._publish_requests:
            request, fault = self._publish_requests.popleft(), ua.ServiceFault()
            fault.ResponseHeader.ServiceResult = status("BadNoSubscription")
            self.send_response(request.requesthdr.RequestHandle, request.seqhdr, fault)  # type: ignore[no-untyped-call]

    def _admit(self, typeid: ua.NodeId) -> None:
        # asyncua opens an unencrypted channel even where it offers none. Discovery needs one.
        encrypted = self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if self.iserver.certificate and not encrypted and typeid not in _DISCOVERY:
            raise ServiceError(ua.StatusCodes.BadSecurityModeRejected)
        if typeid in _REGISTRATION:
            raise ServiceError(ua.StatusCodes.BadServiceUnsupported)
        if typeid == _CREATE and len(self.iserver._external_sessions) >= MAX_SESSIONS:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)

    @override
    async def close(self) -> None:
        # Notifications then wait in their queues for the session to resume.
        self._publish_requests.clear()
        if isinstance(self.session, PlantSession):
            await self.session.disconnected()
        await super().close()  # type: ignore[no-untyped-call]
