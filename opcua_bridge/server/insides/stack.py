"""The part of asyncua's server that is used: secure channels, endpoints and sessions."""

import asyncua

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.server.endpoints import secure
from opcua_bridge.server.insides.decoding import bound_the_decoder
from opcua_bridge.server.insides.listener import Listener
from opcua_bridge.server.insides.session import Sessions
from opcua_bridge.server.status import PRODUCT_NAME, PRODUCT_URI


async def make_listener(sessions: Sessions, config: ServerConfig, gate: Gate) -> Listener:
    bound_the_decoder()
    server = asyncua.Server(sessions)
    server.name = PRODUCT_NAME
    server.product_uri = PRODUCT_URI
    await secure(server, config, gate)
    return Listener(sessions, server._policies)
