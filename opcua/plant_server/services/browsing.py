"""The Browse, BrowseNext and TranslateBrowsePathsToNodeIds services (Part 4, 5.9)."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from asyncua import ua

from opcua.patches.address_space import ReferenceGraph
from opcua.plant_server.services.continuation import MAX_POINTS, ContinuationPoints
from opcua.plant_server.services.refusals import StatusRefusal, at_most, one_or_more
from opcua.types import status

REFERENCES_PER_ANSWER = 100_000
T = TypeVar("T")
_Direction, _Mask = ua.BrowseDirection, ua.BrowseResultMask
_WHOLE_PATH = ua.Index(2**32 - 1)
_BLANKS: dict[int, tuple[str, Any]] = {
    _Mask.ReferenceTypeId: ("ReferenceTypeId", ua.NodeId()),
    _Mask.IsForward: ("IsForward", False),
    _Mask.NodeClass: ("NodeClass", ua.NodeClass.Unspecified),
    _Mask.BrowseName: ("BrowseName", ua.QualifiedName()),
    _Mask.DisplayName: ("DisplayName", ua.LocalizedText()),
    _Mask.TypeDefinition: ("TypeDefinition", ua.ExpandedNodeId()),
}
"""By its bit in a result mask, each field of a reference and its value when not asked for."""


@dataclass(frozen=True)
class _Listing:
    """The references of one node that are still to be sent."""

    references: list[ua.ReferenceDescription]
    result_mask: int
    page_size: int


class NodeBrowser:
    """One session's view of the references between nodes.

    It yields to the event loop between nodes, so that a long request holds up nobody else.
    """

    def __init__(self, graph: ReferenceGraph) -> None:
        self._graph = graph
        self._points: ContinuationPoints[_Listing] = ContinuationPoints()

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        if not params.View.ViewId.is_null():
            raise StatusRefusal("BadViewIdUnknown")
        page_size = params.RequestedMaxReferencesPerNode or REFERENCES_PER_ANSWER
        return await self._answer(
            at_most(params.NodesToBrowse),
            lambda wanted: _Listing(self._matches(wanted), wanted.ResultMask, page_size),
        )

    async def browse_next(self, params: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        def resume(point: bytes) -> _Listing:
            rest = self._points.take(point)
            return replace(rest, references=[]) if params.ReleaseContinuationPoints else rest

        return await self._answer(one_or_more(params.ContinuationPoints), resume)

    async def translate(self, paths: list[ua.BrowsePath]) -> list[ua.BrowsePathResult]:
        """The nodes at the end of each path."""
        results = []
        for path in at_most(paths):
            try:
                ends: list[Any] = await self._follow(path)
                targets = [ua.BrowsePathTarget(end, _WHOLE_PATH) for end in ends]
                results.append(ua.BrowsePathResult(status("Good"), targets))
            except StatusRefusal as refusal:
                results.append(ua.BrowsePathResult(refusal.status))
        return results

    async def _answer(
        self, operations: Iterable[T], listing_of: Callable[[T], _Listing]
    ) -> list[ua.BrowseResult]:
        results, room, points_left = [], REFERENCES_PER_ANSWER, MAX_POINTS
        for operation in operations:
            try:
                result = self._page(listing_of(operation), room, points_left)
            except StatusRefusal as refusal:
                result = ua.BrowseResult(refusal.status)
            results.append(result)
            room -= len(result.References)
            points_left -= bool(result.ContinuationPoint)
            await asyncio.sleep(0)
        return results

    def _page(self, listing: _Listing, room: int, points_left: int) -> ua.BrowseResult:
        count = min(listing.page_size, room)
        page, rest = listing.references[:count], listing.references[count:]
        if rest and not points_left:
            raise StatusRefusal("BadNoContinuationPoints")
        if blanks := dict(blank for bit, blank in _BLANKS.items() if not listing.result_mask & bit):
            page = [replace(reference, **blanks) for reference in page]
        point: Any = self._points.keep(replace(listing, references=rest)) if rest else None
        return ua.BrowseResult(status("Good"), point, page)

    def _matches(self, wanted: ua.BrowseDescription) -> list[ua.ReferenceDescription]:
        if wanted.NodeId not in self._graph:
            raise StatusRefusal("BadNodeIdUnknown")
        if wanted.BrowseDirection == _Direction.Invalid:
            raise StatusRefusal("BadBrowseDirectionInvalid")
        kind = wanted.ReferenceTypeId
        if not (kind.is_null() or self._graph.is_reference_type(kind)):
            raise StatusRefusal("BadReferenceTypeIdInvalid")
        references = self._graph.references(wanted.NodeId, kind, bool(wanted.IncludeSubtypes))
        unwanted = {_Direction.Forward: False, _Direction.Inverse: True}.get(wanted.BrowseDirection)
        return [
            reference
            for reference in references
            if reference.IsForward != unwanted
            and (not wanted.NodeClassMask or wanted.NodeClassMask & reference.NodeClass)
        ]

    async def _follow(self, path: ua.BrowsePath) -> list[ua.NodeId]:
        steps = path.RelativePath.Elements
        if path.StartingNode not in self._graph:
            raise StatusRefusal("BadNodeIdUnknown")
        if not all(step.TargetName.Name for step in one_or_more(steps)):
            raise StatusRefusal("BadBrowseNameInvalid")
        nodes = [path.StartingNode]
        for step in steps:
            # Without the repeats, which a path that goes to and fro would multiply at each turn.
            nodes = list(dict.fromkeys(end for node in nodes for end in self._ends(node, step)))
            await asyncio.sleep(0)
            if not nodes:
                raise StatusRefusal("BadNoMatch")
        return nodes

    def _ends(self, node: ua.NodeId, step: ua.RelativePathElement) -> list[ua.NodeId]:
        references = self._graph.references(node, step.ReferenceTypeId, bool(step.IncludeSubtypes))
        return [
            reference.NodeId
            for reference in references
            if reference.IsForward != step.IsInverse and reference.BrowseName == step.TargetName
        ]
