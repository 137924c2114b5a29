"""The console, health and metrics."""

from opcua_bridge.config.base import Listen, Section


class WebConfig(Section):
    listen: Listen
