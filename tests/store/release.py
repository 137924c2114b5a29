"""`python -m tests.store.release` keeps what this version stores, for later versions to open.

It runs the demo's cell, works with it as test_released.py expects, and packs the config, the state
directory, a backup of it and the list of nodes into released/VERSION.tar.xz.
"""

import asyncio
import json
import socket
import tarfile
import tempfile
from pathlib import Path

import yaml
from asyncua import ua

from opcua_bridge import __version__
from opcua_bridge.access.users import Users
from opcua_bridge.backup.create import back_up
from opcua_bridge.backup.places import Places
from opcua_bridge.cli.demo import cell_links
from opcua_bridge.cli.demo_cell import CELLS, choose_reference
from opcua_bridge.model import Role
from tests.access.support import PASSWORD, add_users
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually

RELEASED = Path(__file__).with_name("released")
DATA_SET, VERSIONS = "Kappe ä", (b"first", bytes(range(256)))
SETPOINTS = (120.5, 95.0)
NOTE, MACHINE_NAME = "Für Werkzeug 7", "Presse 2"
USER_MACHINE_NAME = "ns=9;s=imm2.MachineConfiguration.UserMachineName"


async def call(client, path, *inputs):
    parent = node(client, path.rpartition(".")[0])
    return await parent.call_method(node(client, path), *inputs)


async def changes(client):
    after, count = ua.Variant(0, ua.VariantType.UInt64), ua.Variant(100, ua.VariantType.UInt32)
    return await call(client, "imm1.ChangeLog.Read", after, count)


def nodes(plant):
    """Each variable's type, and each method's arguments."""
    found = {}
    for device in plant.devices.values():
        for point in device.points.values():
            found[point.id] = point.spec.type.name + "[]" * point.spec.array
        for command in device.commands.values():
            found[command.id] = f"({', '.join(each.type.name for each in command.inputs)})"
    return found


async def work(bridge):
    async with connected(bridge) as client:
        for device in bridge.core.plant.devices.values():
            await eventually(lambda device=device: device.online)
        await eventually(lambda: bridge.core.plant.devices["amp1"].points.get("Channels.04.Value"))
        await asyncio.sleep(17)  # until the simulated operator has changed a setting
        for setpoint in SETPOINTS:
            await node(client, "tcu1.Parameters.SA").write_value(setpoint)
        for data in VERSIONS:
            await call(client, "imm1.DataSets.Put", DATA_SET, data)
        await call(client, "imm2.LoadJob", "J-1001", "P-42", "DS-7")
        await bridge.core.state.data_sets.set_note("imm1", DATA_SET, NOTE)
        await client.get_node(USER_MACHINE_NAME).write_value(MACHINE_NAME)
        async with asyncio.timeout(120):
            await choose_reference(bridge)
        await node(client, "hotrunner1.Channels.01.SA").write_value(60.0)
        await eventually(node(client, "hotrunner1.AlarmSummary.Active").read_value)
        await asyncio.sleep(2)
    return nodes(bridge.core.plant)


def unplugged(links, directory):
    """The same links, leading nowhere, and with paths that hold in any directory."""
    schemes = {"euromap63": "file://", "euromap75": "varan://"}
    for name, link in links.items():
        link["url"] = f"{schemes.get(link['protocol'], '')}/absent/{name}"
        link.pop("cycle", None)
    settings = {"links": links, "cells": CELLS, "companions": True}
    return yaml.safe_dump(settings, allow_unicode=True).replace(f"{directory}/", "")


async def main(directory):
    add_users(directory)
    Users(directory / "state").add("mes", Role.engineer, PASSWORD, devices=["imm2"])
    with socket.create_server(("127.0.0.1", 0)) as deaf_broker:
        uplink = {"url": f"mqtt://127.0.0.1:{deaf_broker.getsockname()[1]}", "publisher": "edge"}
        async with cell_links(directory) as links:
            links["cavity"]["devices"]["amp1"]["poll"] = 5  # keeps the archive small
            settings = {"links": links, "uplink": uplink, "cells": CELLS, "companions": True}
            async with running_bridge(directory, yaml.safe_dump(settings)) as bridge:
                found = await work(bridge)
    # The name of EUROMAP 63's position file depends on the machine's directory.
    (directory / "share.txt").write_text(links["imm3-link"]["url"], encoding="utf-8")
    without_keys = Places(directory / "state", directory / "absent", directory / "bridge.yaml")
    back_up(without_keys, directory / "backup.tar.gz", print)
    (directory / "bridge.yaml").write_text(unplugged(links, directory), encoding="utf-8")
    (directory / "nodes.json").write_text(json.dumps(found, indent=0), encoding="utf-8")
    with tarfile.open(RELEASED / f"{__version__}.tar.xz", "x:xz") as archive:
        for path in sorted(directory.iterdir()):
            if path.name != "certificates":  # no key is ever committed
                archive.add(path, path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
