"""Events as OPC UA shows them."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from asyncua import ua

from opcua_bridge.model import Event, EventKind, Quality
from opcua_bridge.server.address_space.nodes import SERVER, node_id
from opcua_bridge.server.address_space.space import PLANT, TYPES_INDEX, plant_id
from opcua_bridge.server.transport.encoding import utc, variant

_Type = ua.VariantType
_NULL = ua.Variant()


@dataclass(frozen=True, slots=True)
class UaEvent:
    type: ua.NodeId
    source: ua.NodeId
    source_name: str
    message: str
    severity: int = 100
    time: float = field(default_factory=lambda: time.time())
    id: bytes = field(default_factory=lambda: os.urandom(16))
    fields: Mapping[str, ua.Variant] = field(default_factory=dict)
    """By browse names joined with `/`, without their namespaces. The key "" is the ConditionId."""
    notifiers: tuple[ua.NodeId, ...] = ()
    """The objects whose subscribers get it, beside the Server object."""

    def get(self, path: str) -> ua.Variant:
        """A field; null if the event has none of that name."""
        if (value := self.fields.get(path)) is not None:
            return value
        match path:
            case "EventId":
                return ua.Variant(self.id, _Type.ByteString)
            case "EventType":
                return ua.Variant(self.type, _Type.NodeId)
            case "SourceNode":
                return ua.Variant(self.source, _Type.NodeId)
            case "SourceName":
                return ua.Variant(self.source_name, _Type.String)
            case "Time" | "ReceiveTime":
                return ua.Variant(utc(self.time), _Type.DateTime)
            case "Message":
                return variant(self.message, _Type.LocalizedText)
            case "Severity":
                return ua.Variant(self.severity, _Type.UInt16)
        return _NULL


def device_notifiers(name: str) -> tuple[ua.NodeId, ...]:
    return tuple(dict.fromkeys((plant_id(name), PLANT))) if name else ()


def from_model(event: Event, server_uri: str = "") -> UaEvent:
    """Every kind but Alarm, which is a condition. The types are those of our NodeSet."""
    fields = {
        each.name: variant(event.fields.get(each.name), _Type(each.type.value), each.array)
        for each in event.kind.fields
    }
    name, source_name = event.kind.name, event.device or "Server"
    if event.kind is EventKind.Audit:
        name = {"write": "WriteAudit", "call": "CallAudit"}.get(
            str(event.fields.get("Action")), "SecurityAudit"
        )
        fields |= _audit_fields(event, server_uri)
    return UaEvent(
        node_id(f"{name}EventType", TYPES_INDEX),
        plant_id(event.device) if event.device else SERVER,
        source_name,
        event.message,
        event.severity,
        event.time,
        event.id,
        fields,
        device_notifiers(event.device),
    )


def _audit_fields(event: Event, server_uri: str) -> dict[str, ua.Variant]:
    """What the standard's audit types declare (OPC 10000-5 6.4.3)."""
    given = event.fields
    result = str(given.get("Result"))
    fields = {
        "ActionTimeStamp": variant(utc(event.time), _Type.DateTime),
        "Status": variant(result == Quality.Good.name, _Type.Boolean),
        "StatusCodeId": variant(getattr(ua.StatusCodes, result, None), _Type.StatusCode),
        "ServerId": variant(server_uri or None, _Type.String),
        "ClientUserId": variant(given.get("User"), _Type.String),
    }
    if given.get("Action") == "write":
        fields["AttributeId"] = variant(ua.AttributeIds.Value.value, _Type.UInt32)
    elif given.get("Action") == "call":
        fields["MethodId"] = variant(plant_id(str(given.get("Target"))), _Type.NodeId)
    return fields
