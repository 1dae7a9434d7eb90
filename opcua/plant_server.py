"""The plant's tags on an OPC UA server."""

import gc
from collections.abc import Awaitable, Callable, Mapping
from typing import Protocol

from asyncua import Node, Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService

from opcua.wire import VARIANT_TYPES
from twin.tags import NAMESPACE, STEP, Readings, Tag, Value

_GOOD = ua.StatusCode()


class TagSource(Protocol):
    """What the server needs of a plant."""

    @property
    def tags(self) -> Mapping[str, Tag]: ...
    def read(self) -> Readings: ...
    def write(self, name: str, value: Value) -> None: ...


class PlantServer:
    def __init__(self, plant: TagSource, step: Callable[[], Awaitable[int]]) -> None:
        self._plant, self._step = plant, step
        self._server = Server()
        self._node_ids: dict[str, ua.NodeId] = {}
        self._shown: dict[str, Value | None] = {}

    async def start(self, endpoint: str) -> int:
        """Listen, and return the port: port 0 asks for a free one."""
        server = self._server
        # The standard address space is a great many small objects, none of them garbage.
        gc.disable()
        try:
            await server.init()
        finally:
            gc.freeze()
            gc.enable()
        server.set_endpoint(endpoint)
        server.set_server_name("hydroloop plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.allow_remote_admin(False)
        await self._add_nodes()
        tags = {self._node_ids[name]: tag for name, tag in self._plant.tags.items()}
        server.iserver.attribute_service = _CheckedWrites(server.iserver.aspace, tags, self._plant)
        await self.publish()
        await server.start()
        assert server.bserver is not None
        return int(server.bserver.port)

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self) -> None:
        for name, value in self._plant.read().items():
            tag = self._plant.tags[name]
            if tag.writable or name not in self._shown or value != self._shown[name]:
                self._shown[name] = value
                await self._server.write_attribute_value(
                    self._node_ids[name], _data_value(tag, value)
                )

    async def _add_nodes(self) -> None:
        index = await self._server.register_namespace(NAMESPACE)

        def names(identifier: str, label: str) -> tuple[ua.NodeId, ua.QualifiedName]:
            return ua.NodeId(ua.String(identifier), ua.Int16(index)), ua.QualifiedName(label, index)

        plant = await self._server.nodes.objects.add_object(*names("Plant", "Plant"))
        await plant.add_method(*names(STEP, "Step"), self._on_step, [], [ua.VariantType.Double])
        folders: dict[str, Node] = {"Plant": plant}
        for name, tag in self._plant.tags.items():
            if tag.group not in folders:
                folders[tag.group] = await plant.add_folder(*names(tag.group, tag.group))
            # A slash keeps a folder's id apart from any tag's, whatever dots an element's id holds.
            folder = f"{tag.group}/{tag.element}" if tag.element else tag.group
            if folder not in folders:
                folders[folder] = await folders[tag.group].add_folder(*names(folder, tag.element))
            start = False if tag.data_type == "Boolean" else 0
            node = await folders[folder].add_variable(
                *names(name, tag.signal), ua.Variant(start, VARIANT_TYPES[tag.data_type])
            )
            self._node_ids[name] = node.nodeid
            if tag.writable:
                await node.set_writable()
            if tag.data_type == "Float":
                units = ua.EUInformation(DisplayName=ua.LocalizedText(tag.unit))
                for label, value in (
                    ("EURange", ua.Range(tag.low, tag.high)),
                    ("EngineeringUnits", units),
                ):
                    node_id, _ = names(f"{name}/{label}", label)
                    await node.add_property(node_id, ua.QualifiedName(label, 0), value)

    async def _on_step(self, _parent: ua.NodeId) -> list[ua.Variant]:
        time_s = await self._step()
        await self.publish()
        return [ua.Variant(float(time_s), ua.VariantType.Double)]


class _CheckedWrites(AttributeService):
    """Refuses illegal writes item by item, which asyncua's own hooks cannot do."""

    def __init__(
        self, space: AddressSpace, tags: Mapping[ua.NodeId, Tag], plant: TagSource
    ) -> None:
        super().__init__(space)
        self._tags, self._plant = tags, plant

    async def write(
        self,
        params: ua.WriteParameters,
        user: User = User(role=UserRole.Admin),  # noqa: B008
    ) -> list[ua.StatusCode]:
        results = []
        for item in params.NodesToWrite:
            tag = self._tags.get(item.NodeId)
            status = _GOOD if tag is None else self._offer(tag, item)
            if status.is_good():
                (status,) = await super().write(ua.WriteParameters([item]), user)
            results.append(status)
        return results

    def _offer(self, tag: Tag, item: ua.WriteValue) -> ua.StatusCode:
        given = item.Value
        if not tag.writable or item.AttributeId != ua.AttributeIds.Value:
            return _status(ua.StatusCodes.BadNotWritable)
        if item.IndexRange or (given.StatusCode is not None and not given.StatusCode.is_good()):
            return _status(ua.StatusCodes.BadWriteNotSupported)
        variant = given.Value
        if (
            variant is None
            or variant.is_array
            or variant.VariantType != VARIANT_TYPES[tag.data_type]
        ):
            return _status(ua.StatusCodes.BadTypeMismatch)
        try:
            self._plant.write(tag.name, variant.Value)
        except ValueError:
            return _status(ua.StatusCodes.BadOutOfRange)
        return _GOOD


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def _data_value(tag: Tag, value: Value | None) -> ua.DataValue:
    if value is None:
        return ua.DataValue(StatusCode=_status(ua.StatusCodes.BadNoCommunication))
    return ua.DataValue(ua.Variant(value, VARIANT_TYPES[tag.data_type]))
