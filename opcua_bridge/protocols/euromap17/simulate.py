"""Simulated EUROMAP 17 devices: the demo's line, and `simulate euromap17`."""

import argparse
import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from importlib.resources import files
from pathlib import Path
from typing import get_args

from euromap.e17.profile import type_name
from euromap.e17.records import UNITS, Direction
from euromap.e17.simulator import (
    Faults,
    HandlingDevice,
    Machine,
    Simulator,
    Slave,
    TemperatureController,
)
from euromap.e17.simulator.bus import Fault
from euromap.link import serve_pty, serve_tcp

_PROFILE = "simulated-controller.yaml"
_KINDS = ("tcu", "hotrunner", "chiller", "dryer", "robot")
_CELL = {
    "tcu1": ("tcu:10", "Simulated temperature control unit"),
    "hotrunner1": ("hotrunner:11:8", "Simulated hot runner controller"),
    "dryer1": ("dryer:20", "Simulated dryer"),
    "robot1": ("robot:30", "Simulated handling device"),
}
_FAULTS = {
    "noise": "stray bytes around a reply",
    "bit_errors": "a wrong bit",
    "late": "a reply after the time-out",
    "lost": "a request that no device hears",
    "lost_reply": "a reply that the master does not hear",
    "busy": "ENQ",
}
_QUIRKS = {
    "one-buffer": "answer ENQ until the same request is repeated 0.45 s later",
    "deaf": "hear nothing for 15 ms after a reply",
    "slow-start": "answer ENQ for 3 s after a reboot",
    "padded-numbers": "send numbers with leading blanks and an ordinary sign",
    "right-justified": "pad names on the left",
    "write-only-un": "refuse to read UN",
    "self-clearing": "clear MW bit 0 at once",
    "half-active": "have only half of a hot runner's zones active",
}
_EVENTS = {
    "reboot": "the devices restart, and a robot is back in its first program",
    "swap": "a robot takes the first device's address",
    "grow": "all zones of a hot runner become active",
}
_EVENT_SECONDS = 30.0


def _device(text: str) -> Slave:
    match = re.fullmatch(rf"({'|'.join(_KINDS)}):(\d{{1,2}})(?::(\d{{1,2}}))?", text, re.ASCII)
    if not match or (match[3] and match[1] != "hotrunner"):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not KIND:ADDRESS or hotrunner:ADDRESS:ZONES; kinds: {', '.join(_KINDS)}"
        )
    address = int(match[2])
    match match[1]:
        case "hotrunner":
            zones = range(1, int(match[3] or 8) + 1)
            return TemperatureController(address, channels=zones, setpoint=230.0)
        case "chiller":
            return TemperatureController(address, device_type=102, setpoint=12.0)
        case "dryer":
            return TemperatureController(address, device_type=201, setpoint=110.0, time_constant=30)
        case "robot":
            return HandlingDevice(address)
    return TemperatureController(address)


@asynccontextmanager
async def _as_master(line: Simulator) -> AsyncIterator[None]:
    """Run a simulated machine on the line."""
    task = asyncio.create_task(Machine(line).run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def demo_links(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    """Start the simulators, and give the `links:` of the config that reaches them."""
    profile = (directory / _PROFILE).absolute()
    profile.write_bytes(files("euromap.e17").joinpath("simulator", _PROFILE).read_bytes())
    slaves = {name: _device(kind) for name, (kind, _) in _CELL.items()}
    devices = {}
    for name, slave in slaves.items():
        robot = isinstance(slave, HandlingDevice)
        if isinstance(slave, TemperatureController) and name != "dryer1":
            slave.preheat()  # the demo's cell is producing
        devices[name] = {
            "address": slave.address,
            "description": _CELL[name][1],
            "writable": True,
            **({"remote_start": True} if robot else {"profile": str(profile)}),
        }
    async with await serve_tcp(Simulator(slaves.values()).handle) as host:
        yield {"bus1": {"protocol": "euromap17", "url": host.url, "devices": devices}}


@asynccontextmanager
async def demo_lines(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    """The demo's two lines: the bridge is the master of one, and listens on the other."""
    device = TemperatureController(10, setpoint=60.0)
    device.preheat()
    line = Simulator([device])
    async with (
        demo_links(directory) as links,
        await serve_tcp(line.overhear) as host,
        _as_master(line),
    ):
        keys = {
            "address": device.address,
            "description": "Simulated temperature control unit, overheard on a machine's line",
            "type": device.device_type,
            "profile": str((directory / _PROFILE).absolute()),
        }
        link = {"protocol": "euromap17", "mode": "listen", "url": host.url}
        yield links | {"bus2": {**link, "devices": {"tcu2": keys}}}


def _chance(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+|0|1(\.0*)?", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} is not a chance from 0 to 1")
    return float(text)


def _give_quirks(slave: Slave, quirks: list[str]) -> None:
    slave.preparation_time = 0.45 if "one-buffer" in quirks else 0.0
    slave.deaf_time = 0.015 if "deaf" in quirks else 0.0
    slave.names_right_justified = "right-justified" in quirks
    if "padded-numbers" in quirks:
        slave.format_number = "{:8.1f}".format
    if "write-only-un" in quirks:
        slave.registers[UNITS, 0].access = Direction.write
    if "self-clearing" in quirks:
        slave.self_clearing["MW"] = 1
    if "half-active" in quirks:
        slave.existing_channels = len(slave.channels)
        slave.channels = slave.channels[: (len(slave.channels) + 1) // 2]


def _play(event: str, simulator: Simulator, quirks: list[str]) -> None:
    busy_time = 3.0 if "slow-start" in quirks else 0.0
    if event == "swap":
        simulator.devices[0] = HandlingDevice(simulator.devices[0].address)
    for slave in simulator.devices:
        if event == "reboot":
            (slave.reboot if isinstance(slave, HandlingDevice) else slave.restart)(busy_time)
        elif event == "grow" and slave.existing_channels:
            slave.channels = tuple(range(1, slave.existing_channels + 1))
    print(f"{event}: {_EVENTS[event]}", flush=True)


def _choices(texts: dict[str, str]) -> str:
    return "; ".join(f"{name}: {text}" for name, text in texts.items())


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--device",
        type=_device,
        action="append",
        metavar="KIND:ADDRESS[:ZONES]",
        help=f"{', '.join(_KINDS)}; repeat it for more"
        f" (default: {' '.join(kind for kind, _ in _CELL.values())})",
    )
    add(
        "--master",
        action="store_true",
        help="a simulated machine is the line's master; connect with `mode: listen`",
    )
    add("--baud", type=int, choices=(1200, 2400, 4800, 9600), help="be as slow as such a line")
    add("--echo", action="store_true", help="echo, as a two-wire adapter does")
    add("--split", action="store_true", help="send replies in pieces")
    add("--merge", action="store_true", help="send the echo in one piece with the reply")
    for fault, text in _FAULTS.items():
        option = f"--{fault.replace('_', '-')}"
        add(option, type=_chance, default=0.0, metavar="CHANCE", help=f"of {text}, 0 to 1")
    add(
        "--quirk",
        choices=_QUIRKS,
        action="append",
        default=[],
        metavar="QUIRK",
        help=f"of all devices; repeat it for more. {_choices(_QUIRKS)}",
    )
    add("--event", choices=_EVENTS, help=f"happens once. {_choices(_EVENTS)}")
    add(
        "--after",
        type=float,
        default=_EVENT_SECONDS,
        metavar="SECONDS",
        help=f"when the event happens (default: {_EVENT_SECONDS:g})",
    )
    add("--seed", type=int, help="the same faults on every run")


async def run(arguments: argparse.Namespace) -> None:
    slaves = arguments.device or [_device(kind) for kind, _ in _CELL.values()]
    if len({slave.address for slave in slaves}) < len(slaves):
        raise ValueError("two devices have the same address")
    for slave in slaves:
        _give_quirks(slave, arguments.quirk)
    chances = {fault: getattr(arguments, fault) for fault in get_args(Fault)}
    faults = Faults(arguments.echo or arguments.merge, arguments.split, arguments.merge, **chances)
    simulator = Simulator(slaves, baud=arguments.baud, faults=faults, seed=arguments.seed)
    handle = simulator.overhear if arguments.master else simulator.handle
    if arguments.pty:
        host = await serve_pty(handle, arguments.pty)
    else:
        host = await serve_tcp(handle, *arguments.listen)
    async with host, _as_master(simulator) if arguments.master else nullcontext():
        hint = " (a pty needs `parity: none`)" if arguments.pty else ""
        print(f"Simulating EUROMAP 17 on {host.url}{hint}")
        if arguments.master:
            print("  a machine is the master, so a link needs `mode: listen`")
        for slave in slaves:
            zones = f", {len(slave.channels)} channels" if slave.channels else ""
            print(f"  address {slave.address}: {type_name(slave.device_type)}{zones}", flush=True)
        if arguments.event:
            await asyncio.sleep(arguments.after)
            _play(arguments.event, simulator, arguments.quirk)
        await asyncio.Event().wait()
