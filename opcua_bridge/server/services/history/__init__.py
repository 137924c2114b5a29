"""HistoryRead (OPC 10000-11)."""

from opcua_bridge.server.services.history.service import serve_history
