"""Alarms and Conditions (OPC 10000-9)."""

from opcua_bridge.server.models.alarms.condition import condition_event
from opcua_bridge.server.models.alarms.service import serve_alarms
