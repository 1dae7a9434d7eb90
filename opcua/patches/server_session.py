"""One client's session with the plant. Every service that depends on who asks is here."""

import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from typing_extensions import override

from opcua.patches.address_space import LiveValues, ReferenceGraph
from opcua.patches.monitoring import MonitoredItems
from opcua.patches.subscription import PlantSubscription
from opcua.plant_server.gateway import PlantGateway
from opcua.plant_server.history import HistorySpan
from opcua.plant_server.methods import Methods
from opcua.plant_server.services.browsing import NodeBrowser
from opcua.plant_server.services.continuation import ContinuationPoints
from opcua.plant_server.services.reading import AttributeReader
from opcua.plant_server.services.refusals import StatusRefusal, at_most, one_or_more
from opcua.security.credentials import ServerSecurity, is_current
from opcua.security.users import Role, role_of
from opcua.types import status

MAX_SUBSCRIPTIONS = 200
MAX_SUBSCRIPTIONS_PER_SESSION = 20
_NO_SUCH_SUBSCRIPTION = "BadSubscriptionIdInvalid"


@dataclass
class PlantUser(User):
    """Whoever has logged in, with their role on the plant.

    To asyncua nobody is an administrator, so that nobody can add or delete nodes.
    """

    role: UserRole = UserRole.User
    plant_role: Role = "viewer"


class PlantUserManager:
    """The login check that asyncua calls. Without security, everyone is an operator."""

    def __init__(self, security: ServerSecurity | None) -> None:
        self._security = security

    def get_user(
        self,
        _: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> PlantUser | None:
        """The user for a password or a trusted certificate. None refuses the login."""
        if self._security is None:
            return PlantUser(name="anonymous", plant_role="operator")
        if username is not None:
            # A wrong password is refused even with a trusted certificate.
            role = role_of(self._security.accounts, username, password or "")
            return PlantUser(name=username, plant_role=role) if role else None
        if certificate in self._security.clients and certificate and is_current(certificate):
            name, role = self._security.clients[certificate]
            return PlantUser(name=name, plant_role=role)
        return None


class PlantSession(InternalSession):
    """A session whose reads, writes and calls go to the plant, under its user's role."""

    def __init__(
        self, server: InternalServer, name: str, gateway: PlantGateway, methods: Methods
    ) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name)
        self._gateway, self._methods = gateway, methods
        self._reader = AttributeReader(
            LiveValues(server.aspace), gateway.nodes, lambda: self.is_operator
        )
        self.browser = NodeBrowser(ReferenceGraph(server.aspace))
        self._history_points: ContinuationPoints[HistorySpan] = ContinuationPoints()
        # asyncua counts its tokens up from 1000, and a token is all it takes to resume a session.
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        self.external = True
        server.register_external_session(self)

    @property
    def user_name(self) -> str:
        return self.user.name or ""

    @property
    def is_operator(self) -> bool:
        return isinstance(self.user, PlantUser) and self.user.plant_role == "operator"

    @property
    def subscriptions(self) -> dict[int, PlantSubscription]:
        """Its own, by id. To a session, those of others do not exist."""
        everyones: dict[int, Any] = self.subscription_service.subscriptions
        return {n: each for n, each in everyones.items() if each.session_id == self.session_id}

    def monitoring(self, subscription_id: int) -> MonitoredItems | None:
        """A subscription's items, or None unless it is this session's own."""
        found = self._find(subscription_id)
        return found.items if found else None

    async def disconnected(self) -> None:
        """Give up manual control, if this session holds it."""
        await self._gateway.leave(self)

    def set_triggering(self, params: ua.SetTriggeringParameters) -> ua.SetTriggeringResult:
        return self._own(params.SubscriptionId).items.set_triggering(params)

    @override
    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        # NaN passes asyncua's limits, and a timer set to it disorders all of the event loop's.
        if math.isnan(params.RequestedSessionTimeout):
            params.RequestedSessionTimeout = ua.Duration(0)
        return await super().create_session(params, sockname)

    @override
    async def close_session(self, delete_subs: bool = True) -> None:
        await self.disconnected()
        await super().close_session(True)

    @override
    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        return self._reader.read(params)

    @override
    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return list(map(status, await self._gateway.write(self, one_or_more(params.NodesToWrite))))

    @override
    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [await self._methods.call(self, request) for request in one_or_more(params)]

    @override
    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        return self._gateway.history.read(params, self._history_points)

    @override
    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return await self.browser.browse(params)

    @override
    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        return await self.browser.translate(params)

    @override
    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        assert request_callback
        if (
            len(self.subscriptions) >= MAX_SUBSCRIPTIONS_PER_SESSION
            or len(self.subscription_service.subscriptions) >= MAX_SUBSCRIPTIONS
        ):
            raise StatusRefusal("BadTooManySubscriptions")
        created = PlantSubscription(self, self._reader, callback, request_callback)
        created.is_publishing = params.PublishingEnabled
        return ua.CreateSubscriptionResult(ua.IntegerId(created.number), *created.configure(params))

    @override
    def modify_subscription(
        self, params: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        return ua.ModifySubscriptionResult(*self._own(params.SubscriptionId).configure(params))

    @override
    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        own, results = self.subscriptions, []
        for number in at_most(ids):
            if found := own.pop(number, None):
                found.delete()
            results.append(status("Good" if found else _NO_SUCH_SUBSCRIPTION))
        return results

    @override
    async def set_publishing_mode(
        self, params: ua.SetPublishingModeParameters
    ) -> list[ua.StatusCode]:
        found = [self._find(number) for number in at_most(params.SubscriptionIds)]
        for subscription in filter(None, found):
            subscription.is_publishing = params.PublishingEnabled
        return [status("Good" if each else _NO_SUCH_SUBSCRIPTION) for each in found]

    @override
    def publish(
        self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None
    ) -> tuple[int, list[ua.StatusCode]]:
        """Take a Publish request's acknowledgements. Returns also the number of subscriptions."""
        if not (own := self.subscriptions):
            raise StatusRefusal("BadNoSubscription")
        for subscription in own.values():
            subscription.renew()
        return len(own), [
            own[ack.SubscriptionId].acknowledge(ack.SequenceNumber)
            if ack.SubscriptionId in own
            else status(_NO_SUCH_SUBSCRIPTION)
            for ack in acks or ()
        ]

    @override
    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        return self._own(params.SubscriptionId).republish(params.RetransmitSequenceNumber)

    @override
    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        return self._own(params.SubscriptionId).items.create(params)

    @override
    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        return self._own(params.SubscriptionId).items.modify(params)

    @override
    async def delete_monitored_items(
        self, params: ua.DeleteMonitoredItemsParameters
    ) -> list[ua.StatusCode]:
        return self._own(params.SubscriptionId).items.delete(params.MonitoredItemIds)

    @override
    async def set_monitoring_mode(
        self, params: ua.SetMonitoringModeParameters
    ) -> list[ua.StatusCode]:
        items = self._own(params.SubscriptionId).items
        return items.set_mode(params.MonitoringMode, params.MonitoredItemIds)

    @override
    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        """Refuse, so that clients subscribe anew: asyncua would hand any subscription to anyone."""
        refusal = ua.TransferResult(status(_NO_SUCH_SUBSCRIPTION))
        return [refusal] * len(at_most(params.SubscriptionIds))

    def _find(self, subscription_id: int) -> PlantSubscription | None:
        """A live subscription of its own. Any request that names one renews its lifetime."""
        found: Any = self.subscription_service.subscriptions.get(subscription_id)
        if found is None or found.session_id != self.session_id or found.ending:
            return None
        assert isinstance(found, PlantSubscription)
        found.renew()
        return found

    def _own(self, subscription_id: int) -> PlantSubscription:
        if found := self._find(subscription_id):
            return found
        raise StatusRefusal(_NO_SUCH_SUBSCRIPTION)
