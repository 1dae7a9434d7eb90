"""Finding a variable on a server: its node, any array element, and its built-in type."""

import base64
import re
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from opcua.plc_client.session import Session, read_item
from opcua.tag_map import Address, split_element
from opcua.types import VALUE, good_value, standard

_Attribute = ua.AttributeIds
_OTHERS = (_Attribute.DataType, _Attribute.UserAccessLevel, _Attribute.ValueRank)
_ABSTRACT = {standard(name) for name in ("BaseDataType", "Number", "Integer", "UInteger")}
_LAST_BUILT_IN, _DEEPEST_TYPE = 21, 16
_UNQUOTED = re.compile(r'([^".\[]+)(\.".*|\[\d+\])?')


@dataclass(frozen=True)
class Variable:
    """A node, or one element of it, as the server describes it."""

    node: ua.NodeId
    index: int | None
    value: ua.DataValue
    data_type: ua.DataValue
    access: ua.DataValue
    rank: ua.DataValue

    @property
    def exists(self) -> bool:
        return isinstance(good_value(self.data_type), ua.NodeId)

    @property
    def is_array(self) -> bool:
        """By its value, or by its declaration while that is Bad."""
        value, rank = good_value(self.value), good_value(self.rank)
        return isinstance(value, list) if value is not None else isinstance(rank, int) and rank >= 0


async def find_variables(session: Session, addresses: Mapping[str, Address]) -> dict[str, Variable]:
    """The variable at each address whose namespace the server has. It may not exist."""
    tries = {
        name: _readings_of(address, session.namespaces.index(address.namespace))
        for name, address in addresses.items()
        if address.namespace in session.namespaces
    }
    found: dict[str, Variable] = {}
    while places := {n: place for n, each in tries.items() if (place := next(each, None))}:
        items = [
            item
            for node, index in places.values()
            for item in (read_item(node, VALUE, index), *(read_item(node, a) for a in _OTHERS))
        ]
        answers = iter(await session.read(items))
        for name, place in places.items():
            found[name] = Variable(*place, next(answers), *(next(answers) for _ in _OTHERS))
        tries = {name: tries[name] for name in places if not found[name].exists}
    return found


def _readings_of(address: Address, namespace: int) -> Iterator[tuple[ua.NodeId, int | None]]:
    """The nodes and elements that an address can mean, the most literal first."""
    kind, _, text = address.node_id.partition("=")
    parsers: dict[str, Any] = {"s": str, "i": int, "g": uuid.UUID, "b": base64.b64decode}
    # To CSV, and to a spreadsheet, the first quotes of an S7's "Tag" are no part of the name.
    quoted = _UNQUOTED.fullmatch(text) if kind == "s" else None
    for name in (text, *([f'"{quoted[1]}"{quoted[2] or ""}'] if quoted else [])):
        whole, index = split_element(name)
        if kind == "s" and index is not None:
            # Some PLCs give each element a node of its own.
            yield ua.NodeId(parsers[kind](name), ua.Int16(namespace)), None
        yield ua.NodeId(parsers[kind](whole), ua.Int16(namespace)), index


async def built_in_type(session: Session, variable: Variable) -> ua.VariantType | None:
    """The type of a variable's values; None if only a first value can tell.

    A vendor's own type, such as WORD, is a subtype of a built-in one.
    """
    declared, shown = good_value(variable.data_type), variable.value.Value
    for _ in range(_DEEPEST_TYPE):
        if not isinstance(declared, ua.NodeId) or declared in _ABSTRACT:
            break
        if declared == standard("Enumeration"):
            return ua.VariantType.Int32
        if declared == standard("Structure"):
            return ua.VariantType.ExtensionObject
        number = declared.Identifier if declared.NamespaceIndex == 0 else None
        if isinstance(number, int) and 0 < number <= _LAST_BUILT_IN:
            return ua.VariantType(number)
        if good_value(variable.value) is not None:
            break
        declared = await session.supertype(declared)
    return shown.VariantType if shown and shown.Value is not None else None
