"""Our tags as one session finds them on a server: node, data type, scaling and access."""

import math
from dataclasses import dataclass
from functools import cached_property

from asyncua import ua

from opcua.plc_client.session import Session, read_item
from opcua.plc_client.variables import Variable, built_in_type, find_variables
from opcua.tag_map import Address, TagMap
from opcua.types import VALUE, good_value
from twin.errors import InputError
from twin.tags.tag import Tag, Value

_Type = ua.VariantType
_INTEGER_RANGES = {
    **{t: (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for t, n in ((_Type.SByte, 8), (_Type.Int16, 16))},
    **{t: (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for t, n in ((_Type.Int32, 32), (_Type.Int64, 64))},
    **{t: (0, 2**n - 1) for t, n in ((_Type.Byte, 8), (_Type.UInt16, 16))},
    **{t: (0, 2**n - 1) for t, n in ((_Type.UInt32, 32), (_Type.UInt64, 64))},
}
_USABLE_TYPES = (*_INTEGER_RANGES, _Type.Boolean, _Type.Float, _Type.Double, _Type.Null)
_LEAST_COUNTS = 2
_READ, _WRITE = 1, 2


@dataclass(frozen=True)
class TagBinding:
    """A tag and its node on a server, between whose values it converts."""

    tag: Tag
    address: Address
    node: ua.NodeId
    raw_type: ua.VariantType
    """Null while the server has shown neither a type nor a value."""
    writable: bool
    index: int | None = None
    """Of the element, if the node is an array."""

    @cached_property
    def request(self) -> ua.ReadValueId:
        return read_item(self.node, VALUE, self.index)

    @property
    def largest_count(self) -> int:
        """How high a counter on this node can go."""
        if self.raw_type == _Type.Boolean:
            return 1
        # A Float holds every whole number up to 2²⁴.
        return min(_INTEGER_RANGES.get(self.raw_type, (0, 2**24))[1], 2**32 - 1)

    def decode(self, data: ua.DataValue) -> Value | None:
        """Our value, or None for one that is not Good or not a finite number."""
        raw = good_value(data)
        if self.index is not None and isinstance(raw, list):
            # A server that ignores the index sends the whole array.
            raw = next(iter(raw[self.index :] if len(raw) > 1 else raw), None)
        if not isinstance(raw, int | float) or not math.isfinite(raw):
            return None
        if self.tag.data_type == "Boolean":
            return bool(raw)
        if self.tag.data_type == "UInt32":
            return int(raw)
        return raw * self.address.scale + self.address.offset

    def encode(self, value: Value) -> ua.WriteValue:
        raw = self.to_raw(value)
        variant = ua.Variant(raw if self.index is None else [raw], self.raw_type)
        # PLCs refuse a value that carries a status or a timestamp.
        bare = ua.DataValue(variant, StatusCode=None)
        return ua.WriteValue(self.node, ua.UInt32(VALUE), self.request.IndexRange, bare)

    def to_raw(self, value: Value) -> Value:
        raw = (value - self.address.offset) / self.address.scale
        if self.raw_type == _Type.Boolean:
            return bool(raw)
        return round(raw) if self.raw_type in _INTEGER_RANGES else raw


async def bind_tags(session: Session, tag_map: TagMap, must_write: bool) -> dict[str, TagBinding]:
    """Every tag that the server has. InputError lists all that is wrong with the others."""
    variables = await find_variables(session, tag_map.addresses)
    bindings, faults = {}, []
    lacking: dict[str, list[str]] = {}
    for name, address in tag_map.addresses.items():
        if name not in variables:
            if not tag_map.is_optional(name):
                lacking.setdefault(address.namespace, []).append(name)
            continue
        tag, variable = tag_map.tags[name], variables[name]
        if not variable.exists and tag_map.is_optional(name):
            continue
        try:
            bindings[name] = _bind(tag, address, variable, await built_in_type(session, variable))
            if must_write and tag.writable:
                _check_command(bindings[name])
        except ValueError as error:
            faults.append(f"{name} ({address.node_id}): {error}")
    faults += [
        f"{', '.join(names)}: the server has no namespace {uri}. "
        f"Choose from {', '.join(session.namespaces[1:])}."
        for uri, names in lacking.items()
    ]
    if faults:
        raise InputError("\n".join(faults))
    return bindings


def _bind(
    tag: Tag, address: Address, variable: Variable, raw_type: ua.VariantType | None
) -> TagBinding:
    if not variable.exists:
        why = (
            variable.data_type.StatusCode.name if variable.data_type.StatusCode else "no data type"
        )
        raise ValueError(f"the server has no such variable ({why}). Correct the node id.")
    level = level if isinstance(level := good_value(variable.access), int) else _READ | _WRITE
    if not level & _READ and not tag.writable:
        raise ValueError("this user may not read it. Grant that on the server.")
    _check_shape(tag, address, variable)
    raw_type = raw_type or _Type.Null
    is_analogue = tag.data_type in ("Float", "Double")
    if raw_type not in _USABLE_TYPES or (raw_type == _Type.Boolean and is_analogue):
        raise ValueError(f"it holds a {raw_type.name}, which cannot carry this tag. Name a number.")
    return TagBinding(tag, address, variable.node, raw_type, bool(level & _WRITE), variable.index)


def _check_shape(tag: Tag, address: Address, variable: Variable) -> None:
    index, value, status = variable.index, good_value(variable.value), variable.value.StatusCode
    if index is None:
        if variable.is_array:
            raise ValueError(f"it is an array. Name one element, as in {address.node_id}[0].")
        return
    count = len(value) if isinstance(value, list) else 1
    is_whole = count != 1
    is_beyond = (status and status.name.startswith("BadIndexRange")) or (
        is_whole and index >= count
    )
    if is_beyond or not variable.is_array:
        raise ValueError(f"it has no element {index}. Elements count from 0.")
    if is_whole and tag.writable:
        raise ValueError(
            "the server can only write the whole array. Give the command its own node."
        )


def _check_command(binding: TagBinding) -> None:
    if not binding.writable:
        raise ValueError("this user may not write it. Connect as an operator, or use --read-only.")
    tag, kind = binding.tag, binding.raw_type.name
    if tag.data_type != "Float" or binding.raw_type not in _INTEGER_RANGES:
        return
    least, most = _INTEGER_RANGES[binding.raw_type]
    low, high = sorted((binding.to_raw(tag.low), binding.to_raw(tag.high)))
    span = f"{tag.low:g} to {tag.high:g} is {low} to {high} in raw counts"
    if low < least or high > most:
        raise ValueError(f"{span}, more than its {kind} holds. Correct scale and offset.")
    if tag.low < tag.high and high - low < _LEAST_COUNTS:
        raise ValueError(f"{span} of its {kind}, too coarse to control with. Give it a scale.")
