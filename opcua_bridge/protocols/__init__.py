"""The protocols. Each is one package, and is imported when a config or a command names it."""

import re
from importlib import import_module

from opcua_bridge.protocols.base.protocol import Protocol

PACKAGES = {
    "euromap15": "opcua_bridge.protocols.euromap15",
    "euromap17": "opcua_bridge.protocols.euromap17",
    "euromap63": "opcua_bridge.protocols.euromap63",
    "euromap75": "opcua_bridge.protocols.euromap75",
}
"""The only list of protocols. Each package has a `PROTOCOL`."""


def load(name: str) -> Protocol:
    protocol: Protocol = import_module(PACKAGES[name]).PROTOCOL
    return protocol


def protocol_name(text: str) -> str:
    """The name as it is listed, whatever its case, spaces and hyphens."""
    return re.sub(r"[\s_-]", "", text).lower()
