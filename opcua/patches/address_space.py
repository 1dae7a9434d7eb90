"""asyncua's address space: values that it fetches on demand, and the references between nodes."""

from collections.abc import Callable, Mapping
from typing import Any, cast

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from opcua.types import VALUE, good_value, standard

Subscribers = Mapping[int, Any]
"""By handle, the coroutine functions that take that handle and a node's new value."""
_HAS_SUBTYPE = standard("HasSubtype")


class LiveValues:
    """The values in a server's address space."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    def __contains__(self, node: ua.NodeId) -> bool:
        return node in self._space

    def read(self, node: ua.NodeId, attribute: int) -> ua.DataValue:
        return self._space.read_attribute_value(node, cast(ua.AttributeIds, attribute))

    def serve(self, node: ua.NodeId, read: Callable[[], ua.DataValue]) -> Subscribers:
        """Have `read` give a node's value. Returns its subscribers, which asyncua keeps current."""
        self._space.set_attribute_value_callback(node, VALUE, lambda *_: read())
        return self._space[node].attributes[VALUE].datachange_callbacks

    async def write(self, node: ua.NodeId, value: ua.DataValue) -> None:
        await self._space.write_attribute_value(node, VALUE, value)


class ReferenceGraph:
    """The references in a server's address space, whose types do not change while it serves."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._families: dict[ua.NodeId, set[ua.NodeId]] = {}

    def __contains__(self, node: ua.NodeId) -> bool:
        return node in self._space

    def is_reference_type(self, node: ua.NodeId) -> bool:
        node_class = self._space.read_attribute_value(node, ua.AttributeIds.NodeClass)
        return good_value(node_class) == ua.NodeClass.ReferenceType

    def references(
        self, node: ua.NodeId, kind: ua.NodeId, with_subtypes: bool
    ) -> list[ua.ReferenceDescription]:
        """A node's references of one kind, in both directions. A null kind stands for all."""
        every = self._space[node].references if node in self._space else []
        if kind.is_null():
            return every
        kinds = self._family(kind) if with_subtypes else {kind}
        return [reference for reference in every if reference.ReferenceTypeId in kinds]

    def _family(self, kind: ua.NodeId) -> set[ua.NodeId]:
        """A reference type and all its subtypes."""
        if kind not in self._families and self.is_reference_type(kind):
            links = self.references(kind, _HAS_SUBTYPE, with_subtypes=False)
            below = (self._family(link.NodeId) for link in links if link.IsForward)
            self._families[kind] = {kind}.union(*below)
        return self._families.get(kind, set())
