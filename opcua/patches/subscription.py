"""When a subscription publishes, and how it ends (Part 4, 5.14.1).

It stands in asyncua's table of subscriptions in place of asyncua's own, which cannot be modified,
sends all it has in one message, and dies unnoticed of any error.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any, cast

from asyncua import ua
from asyncua.server.internal_session import InternalSession

from opcua.patches.monitoring import MonitoredItems
from opcua.plant_server.services.reading import AttributeReader
from opcua.plant_server.services.refusals import StatusRefusal
from opcua.types import status

MIN_PUBLISHING_MS, MAX_PUBLISHING_MS = 20.0, 60_000.0
MAX_KEEP_ALIVE_CYCLES = 5000
MAX_LIFETIME_CYCLES = 3 * MAX_KEEP_ALIVE_CYCLES
MAX_UNACKNOWLEDGED = 100
_Timing = ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters
_numbers = count(1)


class PlantSubscription:
    """One subscription: its timer, its messages, and those that the client has yet to acknowledge.

    asyncua calls `publish_results`, reads `session_id`, and sets the two callbacks anew when the
    session resumes on another connection.
    """

    def __init__(
        self,
        session: InternalSession,
        reader: AttributeReader,
        send: Callable[[ua.PublishResult, Any], Awaitable[None]],
        next_request: Callable[[int], Any],
    ) -> None:
        """`next_request` gives a waiting Publish request, or has the next one brought to us."""
        self.number, self.session_id = next(_numbers), session.session_id
        self.pub_result_callback, self.pub_request_callback = send, next_request
        self.items = MonitoredItems(session.aspace, reader, self._fail)
        self.is_publishing, self.priority = True, 0
        self.ending: ua.StatusCode | None = None
        """Why it has ended. It then stays only until its client has been told."""
        self._table = cast(dict[int, Any], session.subscription_service.subscriptions)
        self._table[self.number] = self
        self._timer: asyncio.Task[None] | None = None
        self._keep_alive_cycles = self._lifetime_cycles = self._notifications_per_message = 0
        # The first cycle sends a message in any case, to show that the subscription works.
        self._quiet_cycles, self._unserved_cycles = math.inf, 0
        self._sequence_number = 1
        self._unacknowledged: dict[Any, ua.NotificationMessage] = {}

    def configure(self, asked: _Timing) -> tuple[Any, Any, Any]:
        """Start the timer anew. Returns the revised interval, lifetime and keep-alive count."""
        wanted_ms = asked.RequestedPublishingInterval
        interval_ms = min(MAX_PUBLISHING_MS, max(MIN_PUBLISHING_MS, wanted_ms))
        keep_alive = min(asked.RequestedMaxKeepAliveCount or 1, MAX_KEEP_ALIVE_CYCLES)
        lifetime = min(asked.RequestedLifetimeCount or MAX_LIFETIME_CYCLES, MAX_LIFETIME_CYCLES)
        self._keep_alive_cycles, self._lifetime_cycles = keep_alive, max(lifetime, 3 * keep_alive)
        self._notifications_per_message = asked.MaxNotificationsPerPublish
        self.priority = asked.Priority
        # A new subscription's first cycle is short, but lets its client learn its id first.
        first_ms = interval_ms if self._timer else MIN_PUBLISHING_MS
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.create_task(self._run(first_ms / 1000, interval_ms / 1000))
        return interval_ms, self._lifetime_cycles, keep_alive

    def renew(self) -> None:
        """Start its lifetime anew, as its client has shown that it is still there."""
        self._unserved_cycles = 0

    def acknowledge(self, sequence_number: int) -> ua.StatusCode:
        was_kept = self._unacknowledged.pop(sequence_number, None)
        return status("Good" if was_kept else "BadSequenceNumberUnknown")

    def republish(self, sequence_number: int) -> ua.NotificationMessage:
        if sequence_number not in self._unacknowledged:
            raise StatusRefusal("BadMessageNotAvailable")
        return self._unacknowledged[sequence_number]

    def delete(self) -> None:
        self.items.delete_all()
        self._table.pop(self.number, None)
        if self._timer:
            self._timer.cancel()

    async def publish_results(self, request: Any) -> bool:
        """Answer a Publish request that it has been waiting for. Returns whether it used it."""
        if not self._is_due():
            return False
        while request and await self._answer(request):
            request = self.pub_request_callback(self.number)
        return True

    async def _run(self, first_s: float, interval_s: float) -> None:
        due_s = time.monotonic() + first_s
        while True:
            await asyncio.sleep(due_s - time.monotonic())
            try:
                await self._cycle()
            except Exception:
                self._fail()
            due_s = max(due_s + interval_s, time.monotonic())

    async def _cycle(self) -> None:
        self._quiet_cycles += 1
        if not self._is_due():
            return
        if request := self.pub_request_callback(self.number):
            await self.publish_results(request)
            return
        self._unserved_cycles += 1
        if self._unserved_cycles > self._lifetime_cycles:
            self._end("BadTimeout")

    def _is_due(self) -> bool:
        is_too_quiet = self._quiet_cycles >= self._keep_alive_cycles
        return bool(self.ending) or is_too_quiet or self._has_notifications()

    def _has_notifications(self) -> bool:
        return self.is_publishing and self.items.has_notifications()

    async def _answer(self, request: Any) -> bool:
        """Send a message, a keep-alive or the reason for the end. Returns whether more is due."""
        self._quiet_cycles = self._unserved_cycles = 0
        if not self.ending:
            try:
                limit = self._notifications_per_message
                return await self._send(
                    request, self.items.take(limit) if self.is_publishing else []
                )
            except Exception:
                self._fail()
        assert self.ending
        self.delete()
        return await self._send(request, [ua.StatusChangeNotification(self.ending)])

    async def _send(self, request: Any, notifications: list[Any]) -> bool:
        number = ua.Counter(self._sequence_number)
        message = ua.NotificationMessage(number, NotificationData=notifications)
        if notifications and not self.ending:
            self._unacknowledged[number] = message
            if len(self._unacknowledged) > MAX_UNACKNOWLEDGED:
                del self._unacknowledged[next(iter(self._unacknowledged))]
        has_more = self._has_notifications()
        result = ua.PublishResult(
            ua.IntegerId(self.number), list(self._unacknowledged), has_more, message
        )
        await self.pub_result_callback(result, request)
        self._sequence_number += bool(notifications)
        return has_more

    def _fail(self) -> None:
        self._end("BadInternalError")

    def _end(self, why: str) -> None:
        self.ending = self.ending or status(why)
        self.items.delete_all()
        self._unacknowledged.clear()
