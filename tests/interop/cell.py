"""The demo cell behind a bridge with the closed defaults, and a user for each role."""

from contextlib import asynccontextmanager

import yaml

from tests.access.support import add_users
from tests.support.bridge import running_bridge
from tests.support.plant import eventually


@asynccontextmanager
async def closed_cell(directory, links):
    add_users(directory)
    settings = {
        "server": {"listen": "127.0.0.1:0"},
        "companions": True,
        "command_tags": True,
        "links": links,
    }
    async with running_bridge(directory, yaml.safe_dump(settings)) as bridge:
        devices = bridge.core.plant.devices.values()
        await eventually(lambda: all(device.online for device in devices), 60)
        yield bridge
