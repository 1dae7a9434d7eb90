"""The last scans of every tag, for HistoryRead (Part 11, 4.4 and 6.5.3)."""

import math
import time
from array import array
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, cast

from asyncua import ua

from opcua.plant_server.nodes import TagNodes, data_value
from opcua.plant_server.services.continuation import ContinuationPoints
from opcua.plant_server.services.reading import range_of, valid_stamps
from opcua.plant_server.services.refusals import StatusRefusal, is_absent, one_or_more
from opcua.types import status
from twin.tags.names import TIME
from twin.tags.tag import Readings, Tag

SCANS_KEPT = 10_000
VALUES_PER_ANSWER = 1000
MAX_HISTORY_NODES = 50
_Stamps = ua.TimestampsToReturn
_UNSPECIFIED = datetime(1601, 1, 2, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
_CASTS = {"Boolean": bool, "UInt32": int, "Float": float, "Double": float}


@dataclass(frozen=True)
class HistorySpan:
    """The values of one tag that a read has still to send."""

    tag: Tag
    scans: range
    """In the order of sending, and counted from the run's first scan."""
    missing_bounds: Mapping[int, datetime]
    """The timestamps of those of the scans that lie beyond either end of the history."""
    page_size: int


class TagHistory:
    """Every tag's value at the last scans.

    It is bounded by count, as simulated time may run years ahead of the wall clock.
    """

    def __init__(self, nodes: TagNodes, names: Sequence[str], scans: int = SCANS_KEPT) -> None:
        self._nodes, self._columns = nodes, {name: n for n, name in enumerate(names)}
        self._rows: deque[array[float]] = deque(maxlen=scans)
        """A value for each column, and then the wall clock's time."""
        self._dropped = 0

    def add(self, readings: Readings) -> None:
        values = (readings[name] for name in self._columns)
        numbers = [math.nan if value is None else value for value in values]
        self._dropped += len(self._rows) == self._rows.maxlen
        self._rows.append(array("d", [*numbers, time.time()]))

    def read(
        self, params: ua.HistoryReadParameters, points: ContinuationPoints[HistorySpan]
    ) -> list[ua.HistoryReadResult]:
        """The HistoryRead service, for the session that holds these continuation points."""
        items = one_or_more(params.NodesToRead, MAX_HISTORY_NODES)
        stamps = valid_stamps(params.TimestampsToReturn)
        if stamps == _Stamps.Neither and not params.ReleaseContinuationPoints:
            raise StatusRefusal("BadTimestampsToReturnInvalid")
        return [self._read(params, item, points) for item in items]

    def _read(
        self,
        params: ua.HistoryReadParameters,
        item: ua.HistoryReadValueId,
        points: ContinuationPoints[HistorySpan],
    ) -> ua.HistoryReadResult:
        try:
            span = points.take(item.ContinuationPoint) if item.ContinuationPoint else None
            if params.ReleaseContinuationPoints:
                return ua.HistoryReadResult()
            tag = self._tag(item, params.TimestampsToReturn)
            span = span or self._span(tag, params.HistoryReadDetails)
            if span.tag is not tag:
                raise StatusRefusal("BadContinuationPointInvalid")
            page, rest = span.scans[: span.page_size], span.scans[span.page_size :]
            values = [self._value(span, scan, params.TimestampsToReturn) for scan in page]
        except StatusRefusal as refusal:
            return ua.HistoryReadResult(refusal.status)
        point: Any = points.keep(replace(span, scans=rest)) if rest else None
        return ua.HistoryReadResult(
            status("Good" if values else "GoodNoData"), point, ua.HistoryData(values)
        )

    def _tag(self, item: ua.HistoryReadValueId, stamps: _Stamps) -> Tag:
        if not self._nodes.exists(item.NodeId):
            raise StatusRefusal("BadNodeIdUnknown")
        if (tag := self._nodes.tags.get(item.NodeId)) is None:
            raise StatusRefusal("BadHistoryOperationUnsupported")
        if range_of(item):
            raise StatusRefusal("BadIndexRangeNoData")
        # Asking for server timestamps alone means searching by them too.
        if stamps == _Stamps.Server:
            raise StatusRefusal("BadTimestampNotSupported")
        return tag

    def _span(self, tag: Tag, details: object) -> HistorySpan:
        if is_absent(details):
            raise StatusRefusal("BadHistoryOperationInvalid")
        if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
            raise StatusRefusal("BadHistoryOperationUnsupported")
        start, end = _specified(details.StartTime), _specified(details.EndTime)
        earliest, latest, with_bounds = start, end, bool(details.ReturnBounds)
        if start and (end is None or start <= end):
            rows = self._forwards(start, end, with_bounds)
        elif start:
            rows, earliest, latest = self._backwards(start, end, with_bounds), end, start
        elif end:
            rows = self._backwards(end, None, with_bounds)
        else:
            raise StatusRefusal("BadInvalidTimestampArgument")
        first, past = self._dropped, self._dropped + len(self._rows)
        missing = {
            first - 1: earliest or self._moment(self._rows[0]) - _SECOND,
            past: latest or self._moment(self._rows[-1]) + _SECOND,
        }
        page_size = min(details.NumValuesPerNode or VALUES_PER_ANSWER, VALUES_PER_ANSWER)
        scans = range(first + rows.start, first + rows.stop, rows.step)
        return HistorySpan(tag, scans, missing, page_size)

    def _forwards(self, start: datetime, end: datetime | None, with_bounds: bool) -> range:
        """The rows from the start to just short of the end. A bound is at or beyond its time."""
        if end is None:
            stop = len(self._rows)
        else:
            stop = self._count_through(end) if end == start else self._count_before(end)
        if with_bounds:
            return range(self._count_through(start) - 1, stop + 1)
        return range(self._count_before(start), stop)

    def _backwards(self, start: datetime, end: datetime | None, with_bounds: bool) -> range:
        """The same, for an end that lies before the start."""
        stop = (self._count_through(end) if end else 0) - 1
        if with_bounds:
            return range(self._count_before(start), stop - 1, -1)
        return range(self._count_through(start) - 1, stop, -1)

    def _count_before(self, moment: datetime) -> int:
        return bisect_left(self._rows, moment, key=self._moment)

    def _count_through(self, moment: datetime) -> int:
        return bisect_right(self._rows, moment, key=self._moment)

    def _moment(self, row: "array[float]") -> datetime:
        return self._nodes.epoch + timedelta(seconds=row[self._columns[TIME]])

    def _value(self, span: HistorySpan, scan: int, stamps: _Stamps) -> ua.DataValue:
        if moment := span.missing_bounds.get(scan):
            return ua.DataValue(None, status("BadBoundNotFound"), cast(ua.DateTime, moment))
        if scan < self._dropped:
            raise StatusRefusal("BadContinuationPointInvalid")
        row, tag = self._rows[scan - self._dropped], span.tag
        number = row[self._columns[tag.name]]
        return data_value(
            tag,
            None if math.isnan(number) else _CASTS[tag.data_type](number),
            self._moment(row),
            datetime.fromtimestamp(row[-1], UTC) if stamps == _Stamps.Both else None,
        )


def _specified(moment: datetime | None) -> datetime | None:
    return moment if moment and moment >= _UNSPECIFIED else None
