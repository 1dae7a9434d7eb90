"""A client's event filter: which events it wants, and which of their fields (Part 4, 7.22.3)."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

from asyncua import ua

from opcua.plant_server.services.events import NOTHING, EventField, EventNotification
from opcua.plant_server.services.filter_operators import MAX_PATTERN_LENGTH, OPERATORS
from opcua.plant_server.services.refusals import StatusRefusal
from opcua.types import status

_Operand = EventField | ua.ElementOperand | ua.LiteralOperand
_PATTERN_COST = 100
_UNSUPPORTED = "BadFilterOperatorUnsupported"


class EventSelector:
    """An event filter that has been checked, so that no event can make it fail."""

    def __init__(self, given: ua.EventFilter) -> None:
        self._fields: list[EventField | None] = []
        self._elements = given.WhereClause.Elements
        self._operands: list[list[_Operand]] = []
        selects = [self._add_field(operand) for operand in given.SelectClauses]
        wheres = [self._add_element(element) for element in self._elements]
        details = [ua.ContentFilterElementResult(each) for each in wheres]
        result = ua.EventFilterResult(selects, [], ua.ContentFilterResult(details))
        if status(_UNSUPPORTED) in wheres:
            raise StatusRefusal("BadMonitoredItemFilterUnsupported", result)
        if not any(self._fields) or any(each.is_bad() for each in wheres):
            raise StatusRefusal("BadEventFilterInvalid", result)
        self._order = self._inner_elements_first()
        self.result: Any = ua.ExtensionObject() if all(self._fields) else result
        """Which select clauses are faulty, if any. Their fields are sent empty."""
        patterns = sum(each.FilterOperator == ua.FilterOperator.Like for each in self._elements)
        self.size = len(self._fields) + sum(map(len, self._operands)) + _PATTERN_COST * patterns
        """The work that it takes, counted in operands."""

    def passes(self, event: EventNotification) -> bool:
        """Whether an event meets the where clause. Each element is worked out once."""
        found: dict[int, Any] = {}
        for index in self._order:
            values = (_value(operand, event, found) for operand in self._operands[index])
            found[index] = OPERATORS[self._elements[index].FilterOperator].apply(*values)
        return bool(found.get(0, True))

    def select(self, event: EventNotification) -> list[ua.Variant]:
        return [field.of(event) if field else NOTHING for field in self._fields]

    def _add_field(self, operand: ua.SimpleAttributeOperand) -> ua.StatusCode:
        try:
            self._fields.append(EventField.named_by(operand))
        except StatusRefusal as refusal:
            self._fields.append(None)
            return refusal.status
        return status("Good")

    def _add_element(self, element: ua.ContentFilterElement) -> ua.StatusCode:
        operands: list[Any] = element.FilterOperands or []
        if element.FilterOperator not in OPERATORS:
            return status(_UNSUPPORTED)
        if not OPERATORS[element.FilterOperator].takes(len(operands)):
            return status("BadFilterOperandCountMismatch")
        if element.FilterOperator == ua.FilterOperator.Like and any(map(_is_long, operands)):
            return status("BadFilterLiteralInvalid")
        try:
            self._operands.append([self._checked(operand) for operand in operands])
        except StatusRefusal:
            return status("BadFilterOperandInvalid")
        return status("Good")

    def _checked(self, operand: object) -> _Operand:
        if isinstance(operand, ua.SimpleAttributeOperand):
            return EventField.named_by(operand)
        if isinstance(operand, ua.ElementOperand) and operand.Index < len(self._elements):
            return operand
        if isinstance(operand, ua.LiteralOperand):
            return operand
        raise StatusRefusal("BadFilterOperandInvalid")

    def _inner_elements_first(self) -> list[int]:
        needs: dict[int, list[int]] = {
            index: [each.Index for each in operands if isinstance(each, ua.ElementOperand)]
            for index, operands in enumerate(self._operands)
        }
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError:
            raise StatusRefusal("BadEventFilterInvalid") from None


def _value(operand: _Operand, event: EventNotification, found: dict[int, Any]) -> Any:
    if isinstance(operand, EventField):
        return operand.of(event).Value
    return found[operand.Index] if isinstance(operand, ua.ElementOperand) else operand.Value.Value


def _is_long(operand: object) -> bool:
    value = operand.Value.Value if isinstance(operand, ua.LiteralOperand) else None
    text = getattr(value, "Text", None) or getattr(value, "Name", value)
    return isinstance(text, str) and len(text) > MAX_PATTERN_LENGTH
