"""The cell's measuring amplifier, and `simulate euromap75`."""

import argparse
import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from euromap import LinkDown
from euromap.e75 import Master, Model, Simulator
from euromap.e75.objects import EDITIONS
from opcua_bridge.protocols.base.mould import demo_mould

log = logging.getLogger(__name__)

_LOOPBACK = "powerlink://127.0.0.1:0"
_MODEL = Model(channels=4, thermocouples=(4,))
_SENSORS = (
    "Cavity pressure near the gate",
    "Cavity pressure halfway along the flow path",
    "Cavity pressure at the end of the flow path",
    "Cavity wall temperature",
)


@asynccontextmanager
async def demo_links(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    async with AsyncExitStack() as stack:
        link: dict[str, object] = {"protocol": "euromap75"}
        try:
            # Half the usual rate: here the same computer also plays the slave.
            simulator = await _start_ethercat(stack)
            link["cycle"] = 0.002
        except (OSError, LinkDown) as error:
            log.warning(
                "this host allows no private network for the simulated EtherCAT segment (%s); "
                "amp1 uses POWERLINK on loopback instead, with fewer samples",
                error,
            )
            simulator = await stack.enter_async_context(Simulator(_LOOPBACK, _MODEL))
        link["url"] = simulator.url
        await stack.enter_async_context(demo_mould(directory).sensed_by(simulator.shoot))
        amplifier = {
            "address": 1,
            "description": "Simulated cavity pressure amplifier",
            "writable": True,
            "poll": 0.5,
            "channels": {n: {"description": text} for n, text in enumerate(_SENSORS, 1)},
            "shot": {"channel": 1, "level": 10, "before": 0.3, "after": 1.0},
        }
        yield {"cavity": link | {"devices": {"amp1": amplifier}}}


async def _start_ethercat(stack: AsyncExitStack) -> Simulator:
    async with AsyncExitStack() as trial:
        simulator = await trial.enter_async_context(Simulator("ethercat://", _MODEL))
        # A host may let a namespace be made, and yet not be entered.
        async with Master(simulator.url):
            pass
        stack.push_async_exit(trial.pop_all())
    return simulator


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "url",
        nargs="?",
        default="powerlink://127.0.0.1",
        metavar="URL",
        help="ethercat:// (in a private network, without root), powerlink://HOST[:PORT] or "
        "varan:///FILE (default: %(default)s)",
    )
    add("--channels", type=int, default=4, help="1 to 128 (default: %(default)s)")
    add("--edition", type=int, choices=sorted(EDITIONS), default=2010, help="default: %(default)s")
    add(
        "--amplifiers",
        type=int,
        choices=range(1, 9),
        default=1,
        metavar="1-8",
        help="how many are on an EtherCAT segment (default: %(default)s)",
    )
    add("--shot", type=float, default=8.0, metavar="SECONDS", help="the cycle time (default: 8)")
    add(
        "--values",
        choices=("mapped", "unmapped", "real", "own"),
        default="mapped",
        help="9130h in the process data, 9130h by SDO only, 6130h, or a temperature input with "
        "objects of its own (default: %(default)s)",
    )


async def run(arguments: argparse.Namespace) -> None:
    model = Model(
        arguments.channels, arguments.edition, shot_seconds=arguments.shot, values=arguments.values
    )
    async with Simulator(arguments.url, *[model] * arguments.amplifiers) as simulator:
        print(f"Simulating {arguments.amplifiers} amplifier(s) on {simulator.url}", flush=True)
        while True:  # until cancelled, or the simulator's process is gone
            await asyncio.sleep(1)
            await simulator.read(0x1000, 0)
