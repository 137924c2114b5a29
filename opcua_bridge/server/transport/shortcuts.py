"""Quick decoders for the usual forms of the structures that clients send most.

Each takes a message and a position in it. It returns what the general decoder would: the value,
the position after it, and the number of fields read. For any other form it raises UnusualError or
struct.error, and the general decoder takes over. The layouts are those of OPC 10000-4.
"""

import struct
from collections.abc import Callable
from typing import Any

from asyncua import ua

from opcua_bridge.server.transport.encoding import NO_OBJECT, typed_node_id, wire

Decoded = tuple[Any, int, int]
Shortcut = Callable[[bytes, int], Decoded]

_NULL = -1
"""The length of a null String."""
_NO_OBJECT_FIELDS = 3
# All requests share these, and nothing changes them.
_EMPTY_OBJECT = ua.ExtensionObject()
_NO_NAME, _EMPTY_NAME = ua.QualifiedName(), ua.QualifiedName("")

_TWO_BYTE, _FOUR_BYTE, _NUMERIC, _STRING, _, _BYTE_STRING = sorted(ua.NodeIdType)
_NUMERIC_IDS = {
    b"\0": (_TWO_BYTE, struct.Struct("<BB")),  # The encoding byte serves as the namespace, 0.
    b"\1": (_FOUR_BYTE, struct.Struct("<xBH")),
    b"\2": (_NUMERIC, struct.Struct("<xHI")),
}
_TEXT_ID = struct.Struct("<BHi")
_HEADER = struct.Struct("<qIIiI3s")
_READ_VALUE = struct.Struct("<IiHi")
_MONITORING = struct.Struct("<iId3sI?")
_VIEW = struct.Struct("<qI")
_BROWSE_DIRECTION = struct.Struct("<i")
_BROWSE_FILTER = struct.Struct("<?II")
_MODES = {mode.value: mode for mode in ua.MonitoringMode}
_DIRECTIONS = {direction.value: direction for direction in ua.BrowseDirection}


class UnusualError(Exception):
    pass


def _node_id(data: bytes, at: int) -> Decoded:
    """OPC 10000-6 5.2.2.9."""
    if numeric := _NUMERIC_IDS.get(data[at : at + 1]):
        type_, layout = numeric
        namespace, number = layout.unpack_from(data, at)
        return typed_node_id(number, namespace, type_), at + layout.size, 2
    encoding, namespace, length = _TEXT_ID.unpack_from(data, at)
    at += _TEXT_ID.size
    text = data[at : at + length]
    if len(text) == length and encoding == _STRING:
        name = text.decode("utf-8", "surrogateescape")
        return typed_node_id(name, namespace, _STRING), at + length, 4
    if len(text) == length and encoding == _BYTE_STRING:
        return typed_node_id(text, namespace, _BYTE_STRING), at + length, 4
    raise UnusualError


def _request_header(data: bytes, at: int) -> Decoded:
    """Without an AuditEntryId or an AdditionalHeader."""
    token, at, fields = _node_id(data, at)
    ticks, handle, diagnostics, audit, timeout, additional = _HEADER.unpack_from(data, at)
    if audit not in (_NULL, 0) or additional != NO_OBJECT:
        raise UnusualError
    time, entry = ua.win_epoch_to_datetime(ticks), None if audit else ""
    header = wire.RequestHeader(token, time, handle, diagnostics, entry, timeout, _EMPTY_OBJECT)
    return header, at + _HEADER.size, fields + 5 + (not audit) + _NO_OBJECT_FIELDS


def _read_value_id(data: bytes, at: int) -> Decoded:
    """Without an IndexRange or a DataEncoding. Some clients send those as empty, not as null."""
    id_, at, fields = _node_id(data, at)
    attribute, part, namespace, name = _READ_VALUE.unpack_from(data, at)
    if part not in (_NULL, 0) or name not in (_NULL, 0) or namespace:
        raise UnusualError
    asked = wire.ReadValueId(
        id_, attribute, None if part else "", _NO_NAME if name else _EMPTY_NAME
    )
    return asked, at + _READ_VALUE.size, fields + 4 + (not part) + (not name)


def _item_to_create(data: bytes, at: int) -> Decoded:
    """Without a filter."""
    target, at, fields = _read_value_id(data, at)
    mode, handle, interval, filter_, size, discard_oldest = _MONITORING.unpack_from(data, at)
    if mode not in _MODES or filter_ != NO_OBJECT:
        raise UnusualError
    parameters = wire.MonitoringParameters(handle, interval, _EMPTY_OBJECT, size, discard_oldest)
    asked = wire.MonitoredItemCreateRequest(target, _MODES[mode], parameters)
    return asked, at + _MONITORING.size, fields + 5 + _NO_OBJECT_FIELDS


def _view(data: bytes, at: int) -> Decoded:
    id_, at, fields = _node_id(data, at)
    ticks, version = _VIEW.unpack_from(data, at)
    view = wire.ViewDescription(id_, ua.win_epoch_to_datetime(ticks), version)
    return view, at + _VIEW.size, fields + 2


def _browse_description(data: bytes, at: int) -> Decoded:
    id_, at, id_fields = _node_id(data, at)
    (direction,) = _BROWSE_DIRECTION.unpack_from(data, at)
    type_, at, type_fields = _node_id(data, at + _BROWSE_DIRECTION.size)
    if direction not in _DIRECTIONS:
        raise UnusualError
    rest = _BROWSE_FILTER.unpack_from(data, at)
    asked = wire.BrowseDescription(id_, _DIRECTIONS[direction], type_, *rest)
    return asked, at + _BROWSE_FILTER.size, id_fields + type_fields + 4


SHORTCUTS: dict[Any, Shortcut] = {
    ua.NodeId: _node_id,
    ua.RequestHeader: _request_header,
    ua.ReadValueId: _read_value_id,
    ua.MonitoredItemCreateRequest: _item_to_create,
    ua.ViewDescription: _view,
    ua.BrowseDescription: _browse_description,
}
