"""Simulated EUROMAP 15 machines, for `demo` and `simulate euromap15`."""

import asyncio
import itertools
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import NoReturn, get_args

from euromap.e15 import SimulatedMachine, Simulator
from euromap.e15.fields import Encoding
from euromap.link import serve_pty, serve_tcp
from opcua_bridge.protocols.base.mould import LEAK_PRESSURE, Mould, demo_mould
from opcua_bridge.protocols.euromap15.framing_option import HELP, framing_argument

_FRAMING = "length16"
_CYCLE_SECONDS = 4.0
_ADJUST_SECONDS = 15.0
_ADJUSTMENTS = (("Z012", 212), ("S032", 80.5), ("Z012", 210), ("S032", 80.0))
_FILL_SECONDS = 0.05
_LEAKING_VALVE = {8: 0.4, 19: LEAK_PRESSURE}
"""By SPC number: melt flows back past the screw, so the cushion and the cavity pressure fall."""
_VARIABLES = [
    {"name": "S031", "unit": "mm", "description": "A stroke", "write_while_producing": True},
    {"name": "S032", "unit": "mm", "description": "A stroke; read-only while producing"},
    {"name": "Z012", "unit": "°C", "description": "A barrel zone's set value"},
    "V51.1",
    "C325",
    "T412",
]


def _machine(address: int, producing: bool, cycle_time: float, netstal: bool) -> SimulatedMachine:
    machine = SimulatedMachine(address, producing=producing, cycle_time=cycle_time, netstal=netstal)
    machine.set("C303", 4)
    machine.set("C314", "SIMULATED")
    if producing:
        job = {"C312": "JOB-1001", "C313": "CAP-28", "C315": "CAP-28-A"}
        for name, value in (job | {"C302": 100_000_000}).items():
            machine.set(name, value)
    return machine


async def _operate(machines: Sequence[SimulatedMachine]) -> NoReturn:
    """An operator who trims a setting now and then, which fills the change log."""
    adjustments = itertools.cycle(_ADJUSTMENTS)
    while True:
        await asyncio.sleep(_ADJUST_SECONDS)
        name, value = next(adjustments)
        for machine in machines:
            machine.advance()
            machine.set(name, value)


async def _fill(machine: SimulatedMachine, mould: Mould) -> NoReturn:
    """Tell the mould of each cycle as it begins."""
    announced = None
    while True:
        machine.advance()
        end = machine.cycle_ends
        if end is not None and end != announced:
            announced = end
            if await mould.inject(end - machine.cycle_time, machine.cycle_time):
                machine.disturbance = _LEAKING_VALVE
        await asyncio.sleep(_FILL_SECONDS)


@asynccontextmanager
async def demo_links(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    """Start the cell's two machines, and yield their entries for `links:`."""
    machines = {
        "imm1": (_machine(1, True, _CYCLE_SECONDS, True), "producing"),
        "imm2": (_machine(2, False, _CYCLE_SECONDS, True), "idle until it is started up"),
    }
    entries: dict[str, dict[str, object]] = {}
    async with AsyncExitStack() as stack:
        for name, (machine, state) in machines.items():
            simulator = Simulator([machine], "length16")
            host = await stack.enter_async_context(await serve_tcp(simulator.handle))
            device = {
                "address": machine.address,
                "description": f"Simulated Netstal injection moulding machine, {state}",
                "writable": True,
                "remote_start": True,
                "time_zone": "UTC",
                "variables": [dict(v) if isinstance(v, dict) else v for v in _VARIABLES],
                "assumed_layouts": True,
                "spc": True,
                "poll": 0.5,
                "change_log": True,
                "telegram_size": 1024,
            }
            entries[f"{name}-link"] = {
                "protocol": "euromap15",
                "url": host.url,
                "framing": simulator.framing,
                "devices": {name: device},
            }
        operator = asyncio.create_task(_operate([machines["imm1"][0]]))
        stack.callback(operator.cancel)
        filling = asyncio.create_task(_fill(machines["imm1"][0], demo_mould(directory)))
        stack.callback(filling.cancel)
        yield entries


def _address(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 99:
        raise ArgumentTypeError(f"an address is 1 to 99, not {text!r}")
    return int(text)


def _cycle_time(text: str) -> float:
    if not 0.01 <= float(text) <= 9999:
        raise ArgumentTypeError(f"a cycle takes 0.01 to 9999 seconds, not {text}")
    return float(text)


def _serial_number(text: str) -> int:
    if not text.isdecimal() or len(text) > 13:
        raise ArgumentTypeError(f"a serial number has 1 to 13 digits, not {text!r}")
    return int(text)


def _part_number(text: str) -> str:
    if len(text) > 12 or not text.isprintable():
        raise ArgumentTypeError(f"a part number has up to 12 printable characters, not {text!r}")
    return text


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--framing", type=framing_argument, default=_FRAMING, help=f"{HELP} (default: {_FRAMING})")
    add(
        "--address",
        type=_address,
        nargs="+",
        default=[1],
        metavar="N",
        help="one machine for each (default: 1)",
    )
    add(
        "--cycle-time",
        type=_cycle_time,
        default=_CYCLE_SECONDS,
        metavar="SECONDS",
        help="default: %(default)s",
    )
    add("--idle", action="store_true", help="do not produce, so that a job is accepted")
    add("--standard", action="store_true", help="a make without Netstal's extensions")
    add("--serial-number", type=_serial_number, help="the first machine's, as a number")
    add("--encoding", choices=get_args(Encoding), default="ascii", help="default: %(default)s")
    add("--part-number", type=_part_number, help="such as one with an umlaut")
    add("--overflow", action="store_true", help="send ****** as the cycle time")
    add("--unpadded", action="store_true", help="send variables without leading blanks")
    add("--decimal-comma", action="store_true", help="send variables with a decimal comma")
    add("--strict", action="store_true", help="answer 196 when a sequence is interrupted")
    add(
        "--deaf-for",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="miss a telegram that comes this soon after an answer",
    )


def _apply_quirks(machines: Sequence[SimulatedMachine], arguments: Namespace) -> None:
    for index, machine in enumerate(machines):
        if arguments.serial_number is not None:
            machine.machine_code = f"{arguments.serial_number + index}{machine.machine_code[-21:]}"
        if arguments.part_number is not None:
            machine.set("C313", arguments.part_number)
        machine.overflowing = {"cycle_time"} if arguments.overflow else set()
        machine.encoding, machine.unpadded = arguments.encoding, arguments.unpadded
        machine.decimal_comma, machine.strict = arguments.decimal_comma, arguments.strict
        machine.deaf_for = arguments.deaf_for


async def run(arguments: Namespace) -> None:
    machines = [
        _machine(address, not arguments.idle, arguments.cycle_time, not arguments.standard)
        for address in dict.fromkeys(arguments.address)
    ]
    _apply_quirks(machines, arguments)
    handle = Simulator(machines, arguments.framing).handle
    if arguments.pty:
        host = await serve_pty(handle, Path(arguments.pty))
    else:
        host = await serve_tcp(handle, *arguments.listen)
    async with host:
        addresses = ", ".join(str(machine.address) for machine in machines)
        print(f"{host.url}  framing {arguments.framing}, address {addresses}", flush=True)
        await _operate(machines)
