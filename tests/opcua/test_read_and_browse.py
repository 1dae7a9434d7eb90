"""Read, Browse, BrowseNext and the translation of paths, against Part 4."""

import pytest
from asyncua import ua
from support.opcua_rig import node
from support.raw_session import LEVEL, NAMESPACES, RawSession, Stamps, attribute, names

from opcua.plant_server.services import browsing
from opcua.plant_server.services.continuation import MAX_POINTS

Direction = ua.BrowseDirection
NO_DATA, INVALID = "BadIndexRangeNoData", "BadIndexRangeInvalid"
SIGNALS = ["Auto", "Fault", "Flow", "Power", "RunCmd", "Running", "Speed", "SpeedCmd"]


def standard(name):
    return ua.NodeId(getattr(ua.ObjectIds, name))


def wanted(name="Pump/P1", direction=Direction.Forward, kind="HasComponent", **keys):
    return ua.BrowseDescription(node(name), direction, standard(kind), **{"ResultMask": 63} | keys)


def labels(result):
    return [reference.BrowseName.Name for reference in result.References]


@pytest.fixture
def rig(serve):
    return serve()


@pytest.fixture
def session(rig):
    return RawSession(rig.bare())


def browse(session, *descriptions, limit=0):
    return session.ask("Browse", ua.ViewDescription(), limit, list(descriptions))


def test_an_index_range_reads_part_of_an_array_or_a_string(session):
    uris = session.client.get_namespace_array()
    session.client.get_node(node("Plant")).call_method(node("Plant.Manual"), True)
    cases = [
        (NAMESPACES, "", uris),
        (NAMESPACES, "0", uris[:1]),
        (NAMESPACES, "1:2", uris[1:3]),
        (NAMESPACES, "2:99", uris[2:]),
        (NAMESPACES, "1:2,0:2", ["urn", "urn"]),
        ("Plant.Operator", "1:3", "non"),
        ("Plant.Operator", "8:20", "s"),
        (NAMESPACES, "3", NO_DATA),
        (NAMESPACES, "0,99", NO_DATA),
        (NAMESPACES, "0,0,0", NO_DATA),
        ("Plant.Operator", "9", NO_DATA),
        (LEVEL, "0", NO_DATA),
        ("Pump.P9.Flow", "0", "BadNodeIdUnknown"),
        *((NAMESPACES, text, INVALID) for text in ("1:1", "2:1", "-1", "1:", " 1", "a", "0,")),
    ]
    items = [attribute(name, IndexRange=text) for name, text, _ in cases]
    results = session.ask("Read", 0, Stamps.Both, items)
    seen = [data.Value.Value or data.StatusCode.name for data in results]
    assert seen == [expected for *_, expected in cases]


def test_a_read_of_any_node_has_the_timestamps_asked_for(session):
    items = [attribute(LEVEL), attribute(NAMESPACES)]
    for stamps, expected in {
        Stamps.Source: (True, False),
        Stamps.Server: (False, True),
        Stamps.Both: (True, True),
        Stamps.Neither: (False, False),
    }.items():
        for data in session.ask("Read", 0, stamps, items):
            assert (bool(data.SourceTimestamp), bool(data.ServerTimestamp)) == expected


def test_a_read_s_faulty_parameters_are_refused(session):
    items = [
        attribute(f"{LEVEL}/EURange", DataEncoding=ua.QualifiedName(f"Default {encoding}"))
        for encoding in ("Binary", "XML")
    ]
    results = session.ask("Read", 0, Stamps.Both, items)
    assert names(results) == ["Good", "BadDataEncodingUnsupported"]
    with pytest.raises(ua.uaerrors.BadMaxAgeInvalid):
        session.ask("Read", -1, Stamps.Both, items)
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        session.ask("Read", 0, Stamps.Invalid, items)


@pytest.mark.parametrize(("limit", "sizes"), [(3, [3, 3, 2]), (8, [8]), (0, [8])])
def test_references_come_in_pages_of_the_size_asked_for(session, limit, sizes):
    pages = browse(session, wanted(), limit=limit)
    while point := pages[-1].ContinuationPoint:
        pages += session.ask("BrowseNext", False, [point])
    assert [len(page.References) for page in pages] == sizes
    assert sorted(label for page in pages for label in labels(page)) == SIGNALS


def test_an_answer_that_would_be_too_long_is_continued(session, monkeypatch):
    monkeypatch.setattr(browsing, "REFERENCES_PER_ANSWER", 11)
    whole, part = browse(session, wanted(), wanted())
    (rest,) = session.ask("BrowseNext", False, [part.ContinuationPoint])
    assert (labels(part), labels(rest)) == (labels(whole)[:3], labels(whole)[3:])


def test_a_continuation_point_serves_once_and_only_its_own_session(rig, session):
    used, released, foreign = (
        r.ContinuationPoint for r in browse(session, *[wanted()] * 3, limit=1)
    )
    assert names(session.ask("BrowseNext", False, [used])) == ["Good"]
    assert session.ask("BrowseNext", True, [released]) == [ua.BrowseResult()]
    results = session.ask("BrowseNext", False, [used, released, b"made up", None])
    results += RawSession(rig.bare()).ask("BrowseNext", False, [foreign])
    assert names(results) == ["BadContinuationPointInvalid"] * 5


def test_continuation_points_are_capped_and_those_of_earlier_requests_make_way(session):
    results = browse(session, *[wanted()] * (MAX_POINTS + 1), limit=1)
    assert names(results) == ["Good"] * MAX_POINTS + ["BadNoContinuationPoints"]
    assert names(browse(session, wanted(), limit=1)) == ["Good"]
    oldest = [result.ContinuationPoint for result in results[:2]]
    assert names(session.ask("BrowseNext", False, oldest)) == [
        "BadContinuationPointInvalid",
        "Good",
    ]


def test_browse_next_needs_an_activated_session(rig, session):
    (result,) = browse(session, wanted(), limit=1)
    # A new session on the same connection, which nobody has logged in to.
    session.client.tloop.post(session.client.aio_obj.create_session())
    with pytest.raises(ua.uaerrors.BadSessionNotActivated):
        session.ask("BrowseNext", False, [result.ContinuationPoint])


def test_direction_type_and_class_choose_the_references(session):
    any_child = {"kind": "HierarchicalReferences"}
    cases = [
        (wanted(LEVEL, **any_child), ["EURange", "EngineeringUnits"]),
        (wanted(LEVEL, Direction.Inverse, **any_child), ["w3"]),
        (wanted(LEVEL, Direction.Both, **any_child), ["EURange", "EngineeringUnits", "w3"]),
        (wanted(LEVEL, **any_child, IncludeSubtypes=False), []),
        (wanted(LEVEL, kind="Null"), ["AnalogItemType", "EURange", "EngineeringUnits"]),
        (wanted("Plant", NodeClassMask=ua.NodeClass.Method), ["Inject", "Manual", "Step"]),
    ]
    descriptions, expected = zip(*cases, strict=True)
    assert [sorted(labels(result)) for result in browse(session, *descriptions)] == list(expected)


def test_the_result_mask_chooses_the_fields(session):
    fields = ["ReferenceTypeId", "IsForward", "NodeClass", "BrowseName", "DisplayName"]
    fields.append("TypeDefinition")
    blank, whole, *singles = (
        result.References[0]
        for result in browse(session, *(wanted(ResultMask=m) for m in (0, 63, 1, 2, 4, 8, 16, 32)))
    )
    assert (blank.NodeId, blank.BrowseName.Name or "") == (whole.NodeId, "")
    for name, single in zip(fields, singles, strict=True):
        assert [f for f in fields if getattr(single, f) != getattr(blank, f)] == [name]
        assert getattr(single, name) == getattr(whole, name)


def test_a_browse_s_faulty_parameters_are_refused(session):
    results = browse(
        session, wanted("P9"), wanted(direction=Direction.Invalid), wanted(kind="Server")
    )
    answers = ["BadNodeIdUnknown", "BadBrowseDirectionInvalid", "BadReferenceTypeIdInvalid"]
    assert names(results) == answers
    with pytest.raises(ua.uaerrors.BadViewIdUnknown):
        session.ask("Browse", ua.ViewDescription(node("Plant")), 0, [wanted()])


def test_paths_are_followed_and_faulty_ones_are_refused(session):
    def path(start, *steps):
        elements = [
            ua.RelativePathElement(ua.NodeId(), name.startswith("<"), True, label(name.lstrip("<")))
            for name in steps
        ]
        return ua.BrowsePath(node(start), ua.RelativePath(elements))

    def label(name):
        return ua.QualifiedName(name, 2)

    paths = [
        path("Plant", "Tank", "w3", "Level"),
        path(LEVEL, *["<w3", "Level"] * 50),
        path("Plant", "Tank", "w9"),
        path("Plant", "Tank", ""),
        path("Plant"),
        path("Nowhere", "Tank"),
    ]
    results = session.ask("TranslateBrowsePathsToNodeIds", paths)
    assert [[end.TargetId for end in result.Targets] for result in results[:2]] == [
        [node(LEVEL)]
    ] * 2
    answers = ["BadNoMatch", "BadBrowseNameInvalid", "BadNothingToDo", "BadNodeIdUnknown"]
    assert names(results[2:]) == answers
