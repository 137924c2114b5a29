"""A simulated EUROMAP 63 machine, for `demo` and `simulate euromap63`."""

import asyncio
import itertools
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import fields
from pathlib import Path
from typing import NoReturn

from euromap.e63 import Quirks, SimulatedMachine, Simulator
from euromap.e63.directory import parse_directory_url

_CYCLE_SECONDS = 4.0
_ADJUST_SECONDS = 15.0


async def _operate(machine: SimulatedMachine) -> NoReturn:
    """An operator who trims a setting now and then, which fills the change log."""
    strokes = itertools.cycle((48.7, 48.5))
    while True:
        await asyncio.sleep(_ADJUST_SECONDS)
        machine.change("SetStrPlst[1]", next(strokes))


@asynccontextmanager
async def demo_links(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    """Start the cell's third machine, and yield its entry for `links:`."""
    share = directory / "imm3-share"
    share.mkdir(parents=True, exist_ok=True)
    machine = SimulatedMachine(cycle_time=_CYCLE_SECONDS)
    device = {
        "description": "Simulated injection moulding machine with a shared directory, producing",
        "poll": 1,
        "writable": True,
        "time_zone": "UTC",
        "variables": [{"name": "SetStrPlst[1]", "write_while_producing": True}, "@32000"],
    }
    work = Simulator(machine, share).run(), _operate(machine)
    tasks = [asyncio.create_task(each) for each in work]
    try:
        link = {"protocol": "euromap63", "url": share.absolute().as_uri()}
        yield {"imm3-link": {**link, "devices": {"imm3": device}}}
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _cycle_time(text: str) -> float:
    if not 0.05 <= float(text) <= 9999:
        raise ArgumentTypeError(f"a cycle takes 0.05 to 9999 seconds, not {text}")
    return float(text)


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("directory", help="the session directory, or ftp://user:password@host:port/path")
    add(
        "--cycle-time",
        type=_cycle_time,
        default=_CYCLE_SECONDS,
        metavar="SECONDS",
        help="default: %(default)s",
    )
    add("--idle", action="store_true", help="be in manual mode, so that settings can be written")
    add("--serial-number", default="630001", help="default: %(default)s")
    add("--fahrenheit", action="store_true", help="give temperatures in degrees Fahrenheit")
    for limit in ("jobs", "reports", "sessions"):
        add(f"--max-{limit}", type=int, metavar="N", help=f"the most {limit} at once")
    for quirk in fields(Quirks):
        add(f"--{quirk.name.replace('_', '-')}", action="store_true", help=quirk.metadata["help"])


async def run(arguments: Namespace) -> None:
    machine = SimulatedMachine(producing=not arguments.idle, cycle_time=arguments.cycle_time)
    machine.info["MachNbr"] = arguments.serial_number
    if arguments.fahrenheit:
        machine.use_fahrenheit()
    for limit in ("jobs", "reports", "sessions"):
        if (number := getattr(arguments, f"max_{limit}")) is not None:
            machine.info[f"Max{limit.title()}"] = number
    where: str | Path = arguments.directory
    shown = "an FTP client"
    if not arguments.directory.lower().startswith("ftp://"):
        is_url = "://" in arguments.directory
        where = parse_directory_url(str(where)) if is_url else Path(where).absolute()
        where.mkdir(parents=True, exist_ok=True)
        shown = where.as_uri()
    quirks = Quirks(**{quirk.name: getattr(arguments, quirk.name) for quirk in fields(Quirks)})
    simulator = Simulator(machine, where, quirks)
    print(f"{shown}  serial number {arguments.serial_number}", flush=True)
    await asyncio.gather(simulator.run(), _operate(machine))
