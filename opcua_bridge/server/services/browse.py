"""The View services (OPC 10000-4 5.9)."""

import os
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.server.address_space.nodes import Node, Ref
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.transport import encoding

PATH_LIMIT = 32
"""Elements of a browse path."""
MATCH_LIMIT = 1000
"""Nodes that one element of a browse path may match."""

_NO_POINT = encoding.encode_text(None)
_WHOLE_PATH = encoding.uint32(0xFFFFFFFF)
_type_of = attrgetter("type")
_Mask = ua.BrowseResultMask
_FORWARD, _INVERSE = ua.BrowseDirection.Forward, ua.BrowseDirection.Inverse
_BOTH = ua.BrowseDirection.Both


class Browser:
    """One session's browsing, with its continuation points. Results are encoded."""

    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        self._space = space
        self._limits = limits
        self._points: dict[bytes, tuple[list[Ref], int, int]] = {}
        self._issued = 0

    def begin_request(self) -> None:
        """The points of earlier requests make room for this one's (OPC 10000-4 7.9)."""
        self._issued = 0

    def browse(self, asked: ua.BrowseDescription, per_node: int) -> bytes:
        try:
            references = self._matching(asked)
        except encoding.Refusal as refusal:
            return _failed(refusal.code)
        most = self._limits.references_per_browse
        return self._page(references, min(per_node or most, most), asked.ResultMask)

    def browse_next(self, point: bytes, release: bool) -> bytes:
        rest = self._points.pop(point, None)
        if rest is None:
            return _failed(encoding.Status.BadContinuationPointInvalid)
        return _failed(encoding.Status.Good) if release else self._page(*rest)

    def _matching(self, asked: ua.BrowseDescription) -> list[Ref]:
        space = self._space
        node = space.node(asked.NodeId)
        if node is None:
            raise encoding.Refusal(encoding.Status.BadNodeIdUnknown)
        if asked.BrowseDirection not in (_FORWARD, _INVERSE, _BOTH):
            raise encoding.Refusal(encoding.Status.BadBrowseDirectionInvalid)
        if not asked.ReferenceTypeId.is_null():
            type_ = space.node(asked.ReferenceTypeId)
            if type_ is None or type_.kind != ua.NodeClass.ReferenceType:
                raise encoding.Refusal(encoding.Status.BadReferenceTypeIdInvalid)
        references = self._of_type(node, asked)
        if asked.BrowseDirection != _BOTH:
            forward = asked.BrowseDirection == _FORWARD
            references = [ref for ref in references if ref.forward == forward]
        if asked.NodeClassMask:
            references = [
                ref
                for ref in references
                if (target := space.node(ref.target)) and target.kind & asked.NodeClassMask
            ]
        return references

    def _of_type(
        self, node: Node, asked: ua.BrowseDescription | ua.RelativePathElement
    ) -> list[Ref]:
        references, wanted = self._space.references(node), asked.ReferenceTypeId
        if wanted.is_null():
            return references
        if asked.IncludeSubtypes:
            # Most references have the type of the one before.
            runs = groupby(references, _type_of)
            return [
                ref for type_, run in runs if self._space.is_subtype(type_, wanted) for ref in run
            ]
        return [ref for ref in references if ref.type == wanted]

    def _page(self, references: list[Ref], size: int, mask: int) -> bytes:
        point = None
        if len(references) > size:
            if self._issued >= self._limits.browse_continuation_points:
                return _failed(encoding.Status.BadNoContinuationPoints)
            if len(self._points) >= self._limits.browse_continuation_points:
                del self._points[next(iter(self._points))]
            self._issued += 1
            point = os.urandom(16)
            self._points[point] = (references[size:], size, mask)
        described = [
            _describe(ref, target, mask)
            for ref in references[:size]
            if (target := self._space.node(ref.target))
        ]
        return (
            encoding.uint32(encoding.Status.Good)
            + encoding.encode_text(point)
            + encoding.array(described)
        )

    def translate(self, path: ua.BrowsePath) -> bytes:
        try:
            targets = self._follow(path.StartingNode, path.RelativePath.Elements)
        except encoding.Refusal as refusal:
            return encoding.uint32(refusal.code) + encoding.EMPTY
        return encoding.uint32(encoding.Status.Good) + encoding.array(
            [encoding.encode_node_id(id_) + _WHOLE_PATH for id_ in targets]
        )

    def _follow(self, start: ua.NodeId, elements: list[ua.RelativePathElement]) -> list[ua.NodeId]:
        node = self._space.node(start)
        if node is None:
            raise encoding.Refusal(encoding.Status.BadNodeIdUnknown)
        if not elements:
            raise encoding.Refusal(encoding.Status.BadNothingToDo)
        if len(elements) > PATH_LIMIT:
            raise encoding.Refusal(encoding.Status.BadQueryTooComplex)
        if not all(element.TargetName.Name for element in elements):
            raise encoding.Refusal(encoding.Status.BadBrowseNameInvalid)
        reached = {start: node}
        for element in elements:
            reached = {
                ref.target: target
                for node in reached.values()
                for ref in self._of_type(node, element)
                if ref.forward != bool(element.IsInverse)
                and (target := self._space.node(ref.target))
                and target.name == element.TargetName
            }
            if len(reached) > MATCH_LIMIT:
                raise encoding.Refusal(encoding.Status.BadTooManyMatches)
        if not reached:
            raise encoding.Refusal(encoding.Status.BadNoMatch)
        return list(reached)


def _failed(status: int) -> bytes:
    return encoding.uint32(status) + _NO_POINT + encoding.EMPTY


def _describe(ref: Ref, target: Node, mask: int) -> bytes:
    """A ReferenceDescription."""
    name = target.name
    before, after = _around_target(
        ref.type,
        ref.forward,
        name.NamespaceIndex,
        name.Name,
        target.display_name,
        target.kind,
        target.type_definition,
        mask,
    )
    return before + encoding.encode_node_id(ref.target) + after


@lru_cache(4096)
def _around_target(
    reference: ua.NodeId,
    forward: bool,
    namespace: int,
    name: str,
    display_name: str,
    kind: ua.NodeClass,
    type_: ua.NodeId | None,
    mask: int,
) -> tuple[bytes, bytes]:
    """The fields before and after the NodeId, which devices of a kind have in common.

    What the mask leaves out is null.
    """
    browse_name = (
        ua.QualifiedName(name, namespace) if mask & _Mask.BrowseName else ua.QualifiedName()
    )
    before = (
        encoding.encode_node_id(reference) if mask & _Mask.ReferenceTypeId else b"\0\0",
        b"\1" if forward and mask & _Mask.IsForward else b"\0",
    )
    after = (
        encoding.encode(browse_name),
        b"\2" + encoding.encode_text(display_name or name) if mask & _Mask.DisplayName else b"\0",
        encoding.uint32(kind if mask & _Mask.NodeClass else 0),
        encoding.encode_node_id(type_) if type_ and mask & _Mask.TypeDefinition else b"\0\0",
    )
    return b"".join(before), b"".join(after)
