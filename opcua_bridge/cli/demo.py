"""`opcua-bridge demo`."""

import argparse
import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import yaml

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.demo_cell import CELLS, choose_reference
from opcua_bridge.cli.options import add_log_options, logs, port
from opcua_bridge.config.base import Endpoint, parse_endpoint
from opcua_bridge.protocols import PACKAGES, load
from opcua_bridge.protocols.base.protocol import DemoLinks
from opcua_bridge.runtime.bridge import Bridge
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.core import background
from opcua_bridge.runtime.process import bridge_process, serve

_SETTLE_SECONDS = 15.0
_WELCOME = """
A simulated moulding cell is running behind the real drivers.

  OPC UA   {server}   (anonymous, with or without encryption; all is allowed)
  Console  {console}

{devices}

Try, in the console or any OPC UA client:
  watch  ns=2;s=tcu1.Parameters.PV, and write 120 to ns=2;s=tcu1.Parameters.SA
  watch  ns=2;s=imm1.Job.PartsInLot and ns=2;s=amp1.Channels.01.Value
  call   ns=2;s=imm2.LoadJob with J-1001, P-42, DS-7 (imm1 is producing, and refuses)
  call   ns=2;s=imm2.DataSets.StartUpload with a name, then StartDownload with the same
  write  60 to ns=2;s=hotrunner1.Channels.01.SA, which raises an alarm
  subscribe to the events of ns=2;s=imm1: SPC samples and the parameter change log
  open   the console's Shots page: now and then imm1's non-return valve leaks for one shot

Ctrl+C stops the demo and removes its data.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="listen here (default: %(default)s)")
    parser.add_argument("--port", type=port, default=4840, help="for OPC UA (default: 4840)")
    parser.add_argument("--web-port", type=port, default=8080, help="the console's (default: 8080)")
    add_log_options(parser, level="warning")


def run(arguments: argparse.Namespace) -> int:
    try:
        server = parse_endpoint(Endpoint(arguments.host, arguments.port))
    except ValueError:
        raise UsageError(f"--host: {arguments.host!r} is not a host name or an address") from None
    web = server._replace(port=arguments.web_port)
    with logs(arguments), tempfile.TemporaryDirectory(prefix="opcua-bridge-demo-") as directory:
        asyncio.run(serve(_demo(Path(directory), server, web)))
    return 0


@asynccontextmanager
async def _demo(directory: Path, server: Endpoint, web: Endpoint) -> AsyncIterator[Bridge]:
    async with cell_links(directory) as links:
        settings = {
            "server": {
                "listen": str(server),
                "security": ["none", "encrypted"],
                "anonymous": "engineer",
                "trust_any_client": True,
            },
            "web": {"listen": str(web), "allow_plain_http": True},
            "command_tags": True,
            "links": links,
            "cells": CELLS,
        }
        path = directory / "bridge.yaml"
        path.write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
        async with bridge_process(load_config(path)) as bridge:
            devices = bridge.core.plant.devices.values()
            end = time.monotonic() + _SETTLE_SECONDS
            while not all(device.online for device in devices) and time.monotonic() < end:
                await asyncio.sleep(0.05)
            listing = "\n".join(f"  {d.name:<11}{d.protocol}  {d.description}" for d in devices)
            welcome = _WELCOME.format(
                server=bridge.server.url, console=bridge.web_url, devices=listing
            )
            print(welcome, flush=True)
            async with background(choose_reference(bridge)):
                yield bridge


@asynccontextmanager
async def cell_links(directory: Path) -> AsyncIterator[DemoLinks]:
    """Start the simulators, and yield the config's `links` for them."""
    async with AsyncExitStack() as stack:
        links: DemoLinks = {}
        for name in PACKAGES:
            if demo := load(name).demo:
                links |= await stack.enter_async_context(demo(directory))
        yield links
