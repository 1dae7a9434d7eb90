"""HistoryRead against Part 11."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from support.opcua_rig import node
from support.raw_session import LEVEL, TIME, RawSession, Stamps, names, step

from opcua.plant_server.history import TagHistory

NEVER = datetime(1601, 1, 1, tzinfo=UTC)
LAST_DAY = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


class Historian(RawSession):
    """A session with a plant that has values at 0, 300, 600 and 900 s."""

    def __init__(self, rig):
        super().__init__(rig.bare())
        self.epoch = self.client.get_node(node(TIME)).read_data_value().SourceTimestamp
        step(rig, 3)

    def raw(self, start_s=0, end_s=1000, count=0, bounds=False):
        start, end = (
            NEVER if s is None else self.epoch + timedelta(seconds=s) for s in (start_s, end_s)
        )
        return ua.ReadRawModifiedDetails(False, start, end, count, bounds)

    def read(self, details, name=TIME, stamps=Stamps.Source, release=False, **keys):
        item = ua.HistoryReadValueId(node(name), **keys)
        return self.ask("HistoryRead", details, stamps, release, [item])[0]

    def pages(self, details):
        """The times of each answer's values. A bound that is not found has its time in a list."""
        pages, point = [], None
        while not pages or point:
            result = self.read(details, ContinuationPoint=point)
            pages.append([self._time(data) for data in result.HistoryData.DataValues])
            assert result.StatusCode.name == ("Good" if pages[-1] else "GoodNoData")
            point = result.ContinuationPoint
        return pages

    def _time(self, data):
        time_s = (data.SourceTimestamp - self.epoch).total_seconds()
        if data.StatusCode.name == "BadBoundNotFound":
            return [time_s]
        assert data.Value.Value == time_s
        return time_s


@pytest.fixture
def rig(serve):
    return serve()


@pytest.fixture
def historian(rig):
    return Historian(rig)


SPANS = [
    # The start, the end, the values without bounds, and the values with them.
    (0, 600, [0, 300], [0, 300, 600]),
    (100, 700, [300, 600], [0, 300, 600, 900]),
    (100, 200, [], [0, 300]),
    (-50, 300, [0], [[-50], 0, 300]),
    (700, 1000, [900], [600, 900, [1000]]),
    (1000, 2000, [], [900, [2000]]),
    (-90, -50, [], [[-90], 0]),
    (600, 0, [600, 300], [600, 300, 0]),
    (700, 100, [600, 300], [900, 600, 300, 0]),
    (1000, -50, [900, 600, 300, 0], [[1000], 900, 600, 300, 0, [-50]]),
    (300, 300, [300], [300, 600]),
    (400, 400, [], [300, 600]),
    (600, None, [600, 900], [600, 900, [901]]),
    (1000, None, [], [900, [901]]),
    (None, 300, [300, 0], [300, 0, [-1]]),
    (None, 400, [300, 0], [600, 300, 0, [-1]]),
    (None, -50, [], [0, [-1]]),
]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_every_span_comes_with_or_without_its_bounds_and_in_pages(historian, count):
    for start_s, end_s, *expected in SPANS:
        for bounds, times in zip((False, True), expected, strict=True):
            size = count or 1000
            pages = [times[n : n + size] for n in range(0, len(times), size)] or [[]]
            details = historian.raw(start_s, end_s, count, bounds)
            assert historian.pages(details) == pages, (start_s, end_s, bounds)


def test_a_bound_may_be_missing_at_the_last_date_there_is(historian):
    details = historian.raw(900, bounds=True)
    details.EndTime = LAST_DAY
    assert names(historian.read(details).HistoryData.DataValues) == ["Good", "BadBoundNotFound"]


def test_a_continuation_point_serves_once_and_only_its_own_session_and_node(rig, historian):
    details, other = historian.raw(count=1), Historian(rig)

    def point():
        return {"ContinuationPoint": historian.read(details).ContinuationPoint}

    used, released = point(), point()
    assert historian.read(details, **used).HistoryData.DataValues[0].Value.Value == 300
    result = historian.read(details, release=True, **released)
    assert (result.StatusCode.name, result.ContinuationPoint) == ("Good", None)
    assert not isinstance(result.HistoryData, ua.HistoryData)
    results = [
        historian.read(details, **used),
        historian.read(details, **released),
        historian.read(details, release=True, **released),
        historian.read(details, LEVEL, **point()),
        other.read(details, **point()),
    ]
    assert names(results) == ["BadContinuationPointInvalid"] * 5


def test_a_continuation_point_lapses_with_the_values_that_it_stood_for(rig, historian):
    gateway = rig.server._gateway
    gateway.history = TagHistory(gateway.nodes, list(rig.plant.tags), scans=3)
    step(rig, 3)
    details = historian.raw(0, 9000, count=1)
    first, second = (historian.read(details).ContinuationPoint for _ in range(2))
    step(rig)
    (data,) = historian.read(details, ContinuationPoint=first).HistoryData.DataValues
    assert data.Value.Value == 1500
    step(rig)
    result = historian.read(details, ContinuationPoint=second)
    assert result.StatusCode.name == "BadContinuationPointInvalid"


def test_server_timestamps_come_beside_the_source_s_if_asked_for(rig):
    before = datetime.now(UTC)
    historian = Historian(rig)
    source, both = (
        historian.read(historian.raw(300), stamps=stamps).HistoryData.DataValues
        for stamps in (Stamps.Source, Stamps.Both)
    )
    assert [data.ServerTimestamp for data in source] == [None] * 3
    assert [before <= data.ServerTimestamp <= datetime.now(UTC) for data in both] == [True] * 3
    for stamps in (Stamps.Neither, Stamps.Invalid):
        with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
            historian.read(historian.raw(), stamps=stamps)


def test_what_history_cannot_give_is_refused(historian):
    raw, read, unsupported = historian.raw(), historian.read, "BadHistoryOperationUnsupported"
    refused = [
        (read(raw, IndexRange="0"), "BadIndexRangeNoData"),
        (read(raw, IndexRange="1:0"), "BadIndexRangeInvalid"),
        (read(raw, DataEncoding=ua.QualifiedName("Default XML")), "BadDataEncodingUnsupported"),
        (read(raw, stamps=Stamps.Server), "BadTimestampNotSupported"),
        (read(raw, "Pump.P9.Flow"), "BadNodeIdUnknown"),
        (read(raw, "Plant.Operator"), unsupported),
        (read(ua.ReadRawModifiedDetails(IsReadModified=True)), unsupported),
        (read(ua.ReadProcessedDetails()), unsupported),
        (read(ua.ReadAtTimeDetails()), unsupported),
        (read(ua.ReadEventDetails()), unsupported),
        (read(None), "BadHistoryOperationInvalid"),
        (read(historian.raw(None, None, count=5)), "BadInvalidTimestampArgument"),
    ]
    results, answers = zip(*refused, strict=True)
    assert names(results) == list(answers)
