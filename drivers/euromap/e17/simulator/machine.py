"""A moulding machine as the master of a simulated line (clause 13), for a listener to overhear."""

import asyncio
import itertools
from contextlib import suppress
from typing import NoReturn

from euromap.e17 import handling
from euromap.e17.frames import RUN_LIMIT
from euromap.e17.master import Master, Patience
from euromap.e17.records import UNITS
from euromap.e17.simulator.bus import Simulator
from euromap.e17.simulator.slave import Slave
from euromap.e17.values import Form
from euromap.errors import EuromapError
from euromap.link import LineSettings, Link, serve_tcp

_ROUNDS = 10
"""Polls from one identification and change of setpoints to the next."""
_SETPOINT_STEP = 2.0


class Machine:
    """Polls the devices of `line` every `period` seconds. Serve `line.overhear` to listen.

    In every tenth round it identifies them, changes SA, writes SB, which it never reads, and
    stores a handling device's program (13.1).
    """

    def __init__(self, line: Simulator, period: float = 1.0) -> None:
        self._line = line
        self._period = period

    async def run(self) -> NoReturn:
        """Be the master until cancelled."""
        async with (
            await serve_tcp(self._line.handle) as host,
            Link(host.url, LineSettings(self._line.baud or 9600)) as link,
        ):
            master = Master(link)
            for number in itertools.count():
                cycle, step = divmod(number, _ROUNDS)
                for device in list(self._line.devices):
                    if step == 1:
                        with suppress(EuromapError):
                            await _set_up(master, device, raised=cycle % 2 == 0)
                    with suppress(EuromapError):
                        await _poll(master, device)
                await asyncio.sleep(self._period)
        raise AssertionError("the count has no end")


async def _set_up(master: Master, device: Slave, raised: bool) -> None:
    address = device.address
    for mnemonic in ("DI", "DM", "DE", "CN"):
        await master.upload(address, mnemonic)
    if device.device_type == handling.DEVICE_TYPE:
        program = await master.read(address, handling.ACTIVE_PROGRAM, form=Form.text)
        await master.upload(address, program=str(program))
        await master.read(address, handling.CHECKSUM, form=Form.text)
    for channel in device.channels or (0,):
        if ("SA", channel) in device.registers:
            setpoint = float(device.get("SA", channel))
            setpoint += _SETPOINT_STEP if raised else -_SETPOINT_STEP
            await master.write(address, "SA", setpoint, channel)
            await master.write(address, "SB", device.get("SB", channel), channel)
    await master.read(address, UNITS)


async def _poll(master: Master, device: Slave) -> None:
    address, channels = device.address, device.channels or (0,)
    await master.question(address, patience=Patience(wait=False))
    for mnemonic in ("PV", "SA", "CO", "SW", "MW", handling.ACTIVE_PROGRAM):
        for start in range(0, len(channels), RUN_LIMIT):
            run = channels[start : start + RUN_LIMIT]
            if (mnemonic, run[0]) in device.registers:
                await master.read_fields(address, mnemonic, run[0], len(run))
    is_handling = device.device_type == handling.DEVICE_TYPE
    if is_handling and int(device.get(handling.STATUS_WORD)) & handling.ERRORS:
        await master.upload(address, handling.ERROR_TEXT)  # 13.4
