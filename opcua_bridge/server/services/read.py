"""Reading a node's attributes (OPC 10000-4 5.11.2)."""

import logging
import time
from collections.abc import Callable
from typing import Any

from asyncua import ua

from opcua_bridge.model import Caller, LogOnce, Role
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.definitions import definition
from opcua_bridge.server.address_space.sources import BAD, PerUser, Sampled, Source
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.transport import encoding
from opcua_bridge.server.transport.encoding import NULL, STAMPED, ticks

_log_once = LogOnce(logging.getLogger(__name__), limit=1000)

_Id = ua.AttributeIds
_Type = ua.VariantType
_READ, _WRITE, _HISTORY = 1, 2, 4
_SUBSCRIBE = 1
_tail = encoding.TAIL.pack


def read(space: AddressSpace, caller: Caller, asked: ua.ReadValueId) -> bytes:
    """The encoded DataValue for a ReadValueId."""
    try:
        node = space.node(asked.NodeId)
        if node is None:
            raise encoding.Refusal(encoding.Status.BadNodeIdUnknown)
        part = encoding.IndexRange.parse(asked.IndexRange)
        check_data_encoding(node, asked)
        if asked.AttributeId == _Id.Value and isinstance(node, nodes.VariableNode):
            return read_value(node, part, caller)
        role = caller.role_on(nodes.device_of(node.id))
        value = attribute(space, node, asked.AttributeId, role)
        return b"\x01" + encoding.encode_variant(part.apply(value) if part else value)
    except encoding.Refusal as refusal:
        return b"\x02" + encoding.uint32(refusal.code)


def read_value(node: nodes.VariableNode, part: encoding.IndexRange | None, caller: Caller) -> bytes:
    source = node.source
    if isinstance(source, PerUser):
        source = source.source_for(caller)
    return data_value(node.id, source, encoder(node.variant_type, part))


def data_value(
    id_: ua.NodeId, source: Source, encode: Callable[[Any], bytes], now: int = 0
) -> bytes:
    """The source's value, status and timestamps. `now`, in ticks, saves a look at the clock."""
    try:
        quality = source.quality
        body = encode(source.value) if quality < BAD else NULL
    except Exception as error:
        body, quality = NULL, failure(id_, error)
    return STAMPED + body + _tail(quality, ticks(source.source_time), now or ticks(time.time()))


def encoder(type_: ua.VariantType, part: encoding.IndexRange | None) -> Callable[[Any], bytes]:
    if part is None:
        return encoding.value_encoder(type_)
    return lambda value: encoding.encode_variant(part.apply(encoding.variant(value, type_)))


def failure(id_: ua.NodeId, error: Exception) -> int:
    """The status of a value that could not be computed or encoded. It spoils no other."""
    if isinstance(error, encoding.Refusal):
        return int(error.code)
    _log_once(logging.ERROR, f"the value of {id_.to_string()} cannot be encoded", error)
    return encoding.Status.BadInternalError


def check_data_encoding(node: nodes.Node, asked: ua.ReadValueId) -> None:
    if name := asked.DataEncoding.Name:
        structure = (
            isinstance(node, nodes.VariableNode) and node.variant_type is _Type.ExtensionObject
        )
        if asked.AttributeId != _Id.Value or not structure:
            raise encoding.Refusal(encoding.Status.BadDataEncodingInvalid)
        if name != "Default Binary":
            raise encoding.Refusal(encoding.Status.BadDataEncodingUnsupported)


def attribute(space: AddressSpace, node: nodes.Node, id_: int, role: Role) -> ua.Variant:
    """Any but a variable's value."""
    match id_, node:
        case _Id.NodeId, _:
            return ua.Variant(node.id, _Type.NodeId)
        case _Id.NodeClass, _:
            return ua.Variant(node.kind.value, _Type.Int32)
        case _Id.BrowseName, _:
            return ua.Variant(node.name, _Type.QualifiedName)
        case _Id.DisplayName, _:
            return encoding.variant(node.display_name or node.name.Name, _Type.LocalizedText)
        case _Id.Description, _:
            return ua.Variant(ua.LocalizedText(node.description or None), _Type.LocalizedText)
        case ((_Id.WriteMask | _Id.UserWriteMask), _):
            return ua.Variant(0, _Type.UInt32)
        case _Id.EventNotifier, nodes.ObjectNode(notifier=notifier, event_history=history):
            kept = history and space.keeps_history
            return ua.Variant(notifier * _SUBSCRIBE | kept * _HISTORY, _Type.Byte)
        case ((_Id.Executable | _Id.UserExecutable), nodes.MethodNode(run=run, allows=allows)):
            asking = role if id_ == _Id.UserExecutable else Role.engineer
            return ua.Variant(run is not None and allows(asking), _Type.Boolean)
        case _, nodes.VariableNode() as variable:
            return _variable_attribute(space, variable, id_, role)
        case _, nodes.TypeNode() as type_:
            return _type_attribute(space, type_, id_)
    raise encoding.Refusal(encoding.Status.BadAttributeIdInvalid)


def _variable_attribute(
    space: AddressSpace, node: nodes.VariableNode, id_: int, role: Role
) -> ua.Variant:
    historizing = node.historized and space.keeps_history
    match id_:
        case _Id.DataType:
            return ua.Variant(node.data_type, _Type.NodeId)
        case _Id.ValueRank:
            return ua.Variant(node.value_rank, _Type.Int32)
        case _Id.ArrayDimensions:
            return encoding.variant(node.dimensions or [0] * node.value_rank or None, _Type.UInt32)
        case _Id.AccessLevel | _Id.UserAccessLevel | _Id.AccessLevelEx:
            asking = role if id_ == _Id.UserAccessLevel else Role.engineer
            writable = node.write is not None and node.allows(asking)
            level = _READ | writable * _WRITE | historizing * _HISTORY
            return ua.Variant(level, _Type.UInt32 if id_ == _Id.AccessLevelEx else _Type.Byte)
        case _Id.MinimumSamplingInterval:
            period = node.source.period if isinstance(node.source, Sampled) else 0.0
            return ua.Variant(period * 1000, _Type.Double)
        case _Id.Historizing:
            return ua.Variant(historizing, _Type.Boolean)
    raise encoding.Refusal(encoding.Status.BadAttributeIdInvalid)


def _type_attribute(space: AddressSpace, node: nodes.TypeNode, id_: int) -> ua.Variant:
    for key, value in node.attributes.items():
        if key == id_:
            return value
    match id_, node.kind:
        case (_Id.IsAbstract, _) | (_Id.Symmetric, ua.NodeClass.ReferenceType):
            return ua.Variant(False, _Type.Boolean)
        case ((_Id.Value | _Id.ArrayDimensions), ua.NodeClass.VariableType):
            return ua.Variant()
        case _Id.DataTypeDefinition, ua.NodeClass.DataType if made := definition(space, node):
            return made
    raise encoding.Refusal(encoding.Status.BadAttributeIdInvalid)
