"""The fast path of Read, for clients that poll: whole values, and no other attributes.

In such a request every operation ends with the same bytes. Splitting the request at those leaves
the encoded NodeIds, and a table leads from each straight to its value's source. No value is kept.

The split cannot misread a request. A NodeId's own bytes tell where it ends, so if every piece is
exactly one NodeId, the general decoder finds the same ones. This path refuses nothing: a request
that it cannot answer goes to the general one. Any session may read any value that is in the table.
"""

import struct
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.model import Caller, Point
from opcua_bridge.server.address_space.nodes import VariableNode, device_of
from opcua_bridge.server.address_space.sources import Derived, Source
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.read import data_value, read, read_value
from opcua_bridge.server.transport.decoding import Metered, decode
from opcua_bridge.server.transport.encoding import Refusal, Status, ticks, value_encoder, wire
from opcua_bridge.server.transport.request import Request

TABLE_LIMIT = 200_000
"""Entries, of about 400 bytes each. Further nodes are looked up for each request."""

# MaxAge, TimestampsToReturn and the number of operations.
_HEAD = struct.Struct("<dIi")
_VALUE = ua.AttributeIds.Value
_INVALID_TIMESTAMPS = ua.TimestampsToReturn.Invalid
# The attribute, then an IndexRange and a DataEncoding that are null or empty.
_ENDING = struct.Struct("<IiHi")
_ENDINGS = {_ENDING.pack(_VALUE, part, 0, name) for part in (-1, 0) for name in (-1, 0)}


class Polling:
    def __init__(self, space: AddressSpace, operations: int) -> None:
        self._space = space
        self._operations = operations
        self._table: dict[bytes, tuple[ua.NodeId, Source, Callable[[Any], bytes]]] = {}
        """By encoded NodeId: the id, the source, and the encoder of its values."""
        self._by_device: dict[str, list[bytes]] = {}
        space.on_change.append(self._forget)

    async def answer(self, request: Request, caller: Caller, parameters: bytes) -> bool:
        """Returns whether the request has been answered."""
        ending = parameters[-_ENDING.size :]
        if ending not in _ENDINGS or len(parameters) < _HEAD.size:
            return False
        max_age, timestamps, count = _HEAD.unpack_from(parameters)
        if not (
            max_age >= 0 and timestamps < _INVALID_TIMESTAMPS and 0 < count <= self._operations
        ):
            return False
        ids = parameters[_HEAD.size :].split(ending, count)
        if ids.pop() or len(ids) != count:
            return False
        try:
            await request.answer_slices(ids, partial(self._read, caller))
        except Refusal:
            return False
        return True

    def _read(self, caller: Caller, encoded_ids: Sequence[bytes]) -> Iterator[bytes]:
        table, now = self._table, ticks(time.time())
        for encoded_id in encoded_ids:
            if entry := table.get(encoded_id):
                id_, source, encode = entry
                # Another source may stamp its value as it is read, which is after `now`.
                yield data_value(id_, source, encode, now if type(source) is Point else 0)
            else:
                yield self._read_and_learn(caller, encoded_id)

    def _read_and_learn(self, caller: Caller, encoded_id: bytes) -> bytes:
        data = Metered(encoded_id)
        id_ = decode(ua.NodeId, data)
        if data:
            raise Refusal(Status.BadDecodingError)
        node = self._space.node(id_)
        if not isinstance(node, VariableNode):
            return read(self._space, caller, wire.ReadValueId(id_, _VALUE))
        # Other sources may be made for one request or for one user. An ExpandedNodeId could name
        # one node in countless ways.
        lasting = isinstance(node.source, Point | Derived) and type(id_) is ua.NodeId
        if lasting and len(self._table) < TABLE_LIMIT:
            self._table[encoded_id] = node.id, node.source, value_encoder(node.variant_type)
            self._by_device.setdefault(device_of(id_), []).append(encoded_id)
        return read_value(node, None, caller)

    def _forget(self, prefix: str) -> None:
        for device in [prefix.partition(".")[0]] if prefix else list(self._by_device):
            for encoded_id in self._by_device.pop(device, ()):
                del self._table[encoded_id]
