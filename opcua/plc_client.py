"""The controller's OPC UA client, with a synchronous face."""

import asyncio
import contextlib
import threading
from collections.abc import Coroutine, Mapping
from typing import Any, Self, TypeVar

from asyncua import Client, ua

from opcua.wire import VARIANT_TYPES
from twin.errors import RunError
from twin.tags import NAMESPACE, STEP, Commands, Readings, Tag

T = TypeVar("T")

_REQUEST_TIMEOUT_S = 120.0
# A solve holds the interpreter for seconds, which asyncua's default would take for a lost link.
_WATCHDOG_S = 600.0
_CLOSE_TIMEOUT_S = 2.0


class PlcClient:
    """The session runs on a thread of its own, so it also works inside a running event loop."""

    def __init__(self, endpoint: str, tags: Mapping[str, Tag]) -> None:
        self._endpoint, self._tags = endpoint, tags
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._client = Client(endpoint, timeout=_REQUEST_TIMEOUT_S, watchdog_intervall=_WATCHDOG_S)
        self._node_ids: dict[str, ua.NodeId] = {}

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._wait(self._connect())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(RunError):
            self._wait(asyncio.wait_for(self._client.disconnect(), _CLOSE_TIMEOUT_S))
        self._wait(_cancel_other_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def read(self) -> Readings:
        return self._wait(self._read())

    def exchange(self, commands: Commands) -> Readings:
        """Write, step the plant, and read."""
        return self._wait(self._exchange(commands))

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (OSError, ua.UaError) as error:
            reason = str(error) or type(error).__name__
            raise RunError(f"No answer from the plant at {self._endpoint}: {reason}.") from None

    async def _connect(self) -> None:
        await self._client.connect()
        index = ua.Int16(await self._client.get_namespace_index(NAMESPACE))
        self._node_ids = {n: ua.NodeId(ua.String(n), index) for n in (*self._tags, STEP, "Plant")}

    async def _read(self) -> Readings:
        wanted = [
            ua.ReadValueId(self._node_ids[name], ua.UInt32(ua.AttributeIds.Value))
            for name in self._tags
        ]
        values = await self._client.uaclient.read(ua.ReadParameters(NodesToRead=wanted))
        return {
            name: value.Value.Value
            if value.Value and (value.StatusCode is None or value.StatusCode.is_good())
            else None
            for name, value in zip(self._tags, values, strict=True)
        }

    async def _exchange(self, commands: Commands) -> Readings:
        if commands:
            await self._write(commands)
        plant = self._client.get_node(self._node_ids["Plant"])
        await plant.call_method(self._node_ids[STEP])
        return await self._read()

    async def _write(self, commands: Commands) -> None:
        items = [
            ua.WriteValue(
                NodeId=self._node_ids[name],
                AttributeId=ua.UInt32(ua.AttributeIds.Value),
                # PLCs refuse a value that carries a status or a timestamp.
                Value=ua.DataValue(
                    ua.Variant(value, VARIANT_TYPES[self._tags[name].data_type]), StatusCode=None
                ),
            )
            for name, value in commands.items()
        ]
        results = await self._client.uaclient.write(ua.WriteParameters(items))
        refused = [
            f"{n} ({s.name})" for n, s in zip(commands, results, strict=True) if not s.is_good()
        ]
        if refused:
            raise RunError(f"The plant at {self._endpoint} refused {', '.join(refused)}.")


async def _cancel_other_tasks() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
