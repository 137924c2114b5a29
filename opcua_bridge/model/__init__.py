"""All that an output knows of the plant."""

from opcua_bridge.model.alarm import Alarm
from opcua_bridge.model.audit import AuditEntry, AuditTrail
from opcua_bridge.model.command import (
    ENGINEER,
    OPERATE,
    READ,
    Access,
    Argument,
    Caller,
    Command,
    CommandError,
    LimitedRole,
    Outcome,
    Request,
    Role,
)
from opcua_bridge.model.cycle import Cycle, CycleValue, Verdict
from opcua_bridge.model.device import OFFLINE_ALARM, OFFLINE_SEVERITY, Device
from opcua_bridge.model.event import Event, EventKind
from opcua_bridge.model.execute import announce, execute, permitted, record, write
from opcua_bridge.model.kinds import Kind
from opcua_bridge.model.link import LinkState, WireRecord
from opcua_bridge.model.log_once import LogOnce
from opcua_bridge.model.order import Place
from opcua_bridge.model.plant import Plant, Watcher
from opcua_bridge.model.point import Point, PointSpec
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.service import ServiceState
from opcua_bridge.model.values import DataType, Value
