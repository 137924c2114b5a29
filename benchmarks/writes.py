"""What the bridge writes to its disk in a day, with four of the demo's devices.

Each case is a bridge of its own. The figures are the kernel's: the pages that the process dirtied,
and the bytes that it passed to write calls. The directory must be on a disk, not in memory.
"""

import argparse
import asyncio
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.start import BRIDGE, free_port, python
from opcua_bridge.cli.demo import cell_links

DEVICES = ("imm1", "imm2", "tcu1", "hotrunner1")
CELL = {"machine": "imm1", "devices": ["tcu1", "hotrunner1"]}
SETTLE_SECONDS = 30
STORE_EVERYTHING = """
import sys
from opcua_bridge.cli import main
from opcua_bridge.store.outbox import Outbox
put = Outbox.put
Outbox.put = lambda self, compose, in_memory: put(self, compose)
sys.exit(main())
"""


async def measure(
    directory: Path, settings: dict[str, Any], program: tuple[str, ...], seconds: float
) -> list[float]:
    """Megabytes a day, by both counts."""
    directory.mkdir()
    async with cell_links(directory) as links:
        for link in links.values():
            link["devices"] = {
                name: each for name, each in link["devices"].items() if name in DEVICES
            }
        config = {
            "server": {"listen": "127.0.0.1:0"},
            "companions": False,
            "history": {"enabled": False},
            "links": {name: link for name, link in links.items() if link["devices"]},
        }
        path = directory / "bridge.yaml"
        path.write_text(yaml.safe_dump(config | settings), encoding="utf-8")
        async with python(*program, "run", path, "--log-level", "error") as process:
            bridge = psutil.Process(process.pid)
            await asyncio.sleep(SETTLE_SECONDS)
            before = bridge.io_counters()
            await asyncio.sleep(seconds)
            after = bridge.io_counters()
    written = after.write_bytes - before.write_bytes, after.write_chars - before.write_chars
    return [each / seconds * 86400 / 1e6 for each in written]


async def main(seconds: float) -> None:
    async with AsyncExitStack() as stack:
        root, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        broker = await asyncio.create_subprocess_exec(
            "/usr/sbin/mosquitto", "-p", str(port), stderr=asyncio.subprocess.DEVNULL
        )
        stack.push_async_callback(broker.wait)
        stack.callback(broker.terminate)

        def uplink(name: str, port: int) -> dict[str, Any]:
            return {"uplink": {"url": f"mqtt://127.0.0.1:{port}", "publisher": name}}

        cases: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
            "bridge.db alone": ({}, BRIDGE),
            "with history": ({"history": {}}, BRIDGE),
            "with a cell's shots": ({"cells": {"cell": CELL}}, BRIDGE),
            "with the uplink": (uplink("a", port), BRIDGE),
            "with the uplink, broker away": (uplink("b", free_port()), BRIDGE),
            "baseline: every message stored": (uplink("c", port), ("-c", STORE_EVERYTHING)),
        }
        runs = (measure(root / str(n), *case, seconds) for n, case in enumerate(cases.values()))
        for name, (pages, calls) in zip(cases, await asyncio.gather(*runs), strict=True):
            print(f"{name:<32}{pages:8.0f} MB a day in pages{calls:8.0f} MB in write calls")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    asyncio.run(main(parser.parse_args().seconds))
