"""Which changes of a value a client wants to hear of (Part 4, 7.22.2)."""

import math
from dataclasses import dataclass

from asyncua import ua

# What arrives is this class, and not its subclass `ua.DataChangeFilter`.
from asyncua.ua.uaprotocol_auto import DataChangeFilter

from opcua.plant_server.services.refusals import StatusRefusal, is_absent
from opcua.types import VALUE, good_value
from twin.tags.tag import Tag

_Trigger = ua.DataChangeTrigger


@dataclass(frozen=True)
class ChangeRule:
    """A data change filter that has been checked, with its deadband in the value's own unit."""

    trigger: _Trigger = _Trigger.StatusValue
    deadband: float | None = None

    @property
    def follows_timestamp(self) -> bool:
        return self.trigger == _Trigger.StatusValueTimestamp and self.deadband is None

    def reports(self, old: ua.DataValue, new: ua.DataValue) -> bool:
        """Whether `new` differs enough from the value last queued. So a slow drift adds up."""
        if old.StatusCode != new.StatusCode:
            return True
        if self.trigger == _Trigger.Status:
            return False
        before, after = good_value(old), good_value(new)
        if before == after:
            return self.follows_timestamp and old.SourceTimestamp != new.SourceTimestamp
        if self.deadband and isinstance(before, int | float) and isinstance(after, int | float):
            return abs(after - before) > self.deadband
        return True


def wrong_filter(given: object) -> StatusRefusal:
    """The refusal of a filter that is not of the kind that its item takes."""
    is_known = isinstance(given, DataChangeFilter | ua.EventFilter)
    return StatusRefusal("BadFilterNotAllowed" if is_known else "BadMonitoredItemFilterUnsupported")


def change_rule(given: object, attribute: int, tag: Tag | None, value: object) -> ChangeRule:
    """The rule that a client's filter sets for an attribute, which now has this value."""
    if is_absent(given):
        return ChangeRule()
    if not isinstance(given, DataChangeFilter) or attribute != VALUE:
        raise wrong_filter(given)
    if given.DeadbandType == ua.DeadbandType.None_:
        return ChangeRule(given.Trigger)
    if not (tag.data_type != "Boolean" if tag else type(value) in (int, float)):
        raise StatusRefusal("BadFilterNotAllowed")
    return ChangeRule(given.Trigger, _deadband(given, tag))


def _deadband(given: DataChangeFilter, tag: Tag | None) -> float:
    size = float(given.DeadbandValue)
    if given.DeadbandType == ua.DeadbandType.Absolute and 0 <= size < math.inf:
        return size
    # Only a Float has an EURange to take a percentage of.
    in_percent = given.DeadbandType == ua.DeadbandType.Percent and 0 <= size <= 100
    if in_percent and tag and tag.data_type == "Float":
        return size * (tag.high - tag.low) / 100
    raise StatusRefusal("BadDeadbandFilterInvalid")
