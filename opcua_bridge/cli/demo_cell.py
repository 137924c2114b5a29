"""The demo's cell, and the engineer who gives it a reference."""

import asyncio

from opcua_bridge.model import Caller, Role, execute
from opcua_bridge.model.kinds import cell
from opcua_bridge.runtime.bridge import Bridge
from opcua_bridge.store.shots import Match

NAME = "cell1"
CELLS = {
    NAME: {
        "machine": "imm1",
        "devices": ["amp1", "tcu1", "hotrunner1"],
        "description": "Shot records of the producing machine and its mould",
    }
}
_TOLERANCE = 10.0
_ENGINEER = Caller("demo", Role.engineer, "demo")


async def choose_reference(bridge: Bridge) -> None:
    """The first shot with all its curves becomes the reference."""
    device = bridge.core.plant.devices[NAME]
    while True:
        await asyncio.sleep(0.2)
        if device.points[cell.MATCH.path].value == Match.matched:
            inputs = device.points[cell.NUMBER.path].value, _TOLERANCE
            await execute(device.commands[cell.SET_REFERENCE.path], inputs, _ENGINEER)
            return
