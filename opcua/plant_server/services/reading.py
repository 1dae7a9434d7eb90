"""An attribute's value as a client asks for it: its part, its encoding and its timestamps."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import cast

from asyncua import ua

from opcua.patches.address_space import LiveValues
from opcua.plant_server.nodes import TagNodes
from opcua.plant_server.services.index_range import IndexRange, parse_range, part_of
from opcua.plant_server.services.refusals import StatusRefusal, one_or_more
from opcua.types import VALUE, status

_Stamps = ua.TimestampsToReturn
_WITH_SOURCE, _WITH_SERVER = (_Stamps.Source, _Stamps.Both), (_Stamps.Server, _Stamps.Both)
_WRITE = 2


class AttributeReader:
    """The attributes of every node, as one session may see them."""

    def __init__(self, values: LiveValues, nodes: TagNodes, may_write: Callable[[], bool]) -> None:
        self.values, self.nodes, self._may_write = values, nodes, may_write

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        """The Read service. Every value is the present one, so any MaxAge is met."""
        if params.MaxAge < 0:
            raise StatusRefusal("BadMaxAgeInvalid")
        stamps = valid_stamps(params.TimestampsToReturn)
        return [self._read(item, stamps) for item in one_or_more(params.NodesToRead)]

    def whole(self, item: ua.ReadValueId, stamps: _Stamps = _Stamps.Both) -> ua.DataValue:
        """An attribute's present value, whatever the item's range."""
        tag = self.nodes.tags.get(item.NodeId)
        if tag and item.AttributeId == VALUE:
            return self.nodes.present(tag, stamps)
        data = self.values.read(item.NodeId, item.AttributeId)
        if tag and item.AttributeId == ua.AttributeIds.UserAccessLevel and not self._may_write():
            assert data.Value
            data = ua.DataValue(ua.Variant(data.Value.Value & ~_WRITE, ua.VariantType.Byte))
        return stamped(data, stamps)

    def _read(self, item: ua.ReadValueId, stamps: _Stamps) -> ua.DataValue:
        try:
            return narrowed(self.whole(item, stamps), range_of(item))
        except StatusRefusal as refusal:
            return ua.DataValue(None, refusal.status)


def valid_stamps(stamps: _Stamps) -> _Stamps:
    """A request's TimestampsToReturn, unless it is none of the four choices."""
    if stamps == _Stamps.Invalid:
        raise StatusRefusal("BadTimestampsToReturnInvalid")
    return stamps


def range_of(item: ua.ReadValueId | ua.HistoryReadValueId) -> IndexRange:
    """The range that an item asks for, unless it is misspelt or wanted in another encoding."""
    if item.DataEncoding.Name and item.DataEncoding.Name != "Default Binary":
        raise StatusRefusal("BadDataEncodingUnsupported")
    return parse_range(item.IndexRange)


def narrowed(data: ua.DataValue, index_range: IndexRange) -> ua.DataValue:
    """A value's part within a range. A Bad value keeps its own status."""
    if not index_range or not data.Value or (data.StatusCode and data.StatusCode.is_bad()):
        return data
    if part := part_of(data.Value, index_range):
        return replace(data, Value=part)
    return replace(data, Value=None, StatusCode=status("BadIndexRangeNoData"))


def stamped(data: ua.DataValue, stamps: _Stamps) -> ua.DataValue:
    """A value with the timestamps that were asked for, and no others."""
    source = data.SourceTimestamp if stamps in _WITH_SOURCE else None
    server = (data.ServerTimestamp or datetime.now(UTC)) if stamps in _WITH_SERVER else None
    if source is data.SourceTimestamp and server is data.ServerTimestamp:
        return data
    return ua.DataValue(data.Value, data.StatusCode, source, cast("ua.DateTime | None", server))
