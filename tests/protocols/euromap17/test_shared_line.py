"""Our master, simulated devices and a listening bridge on one line."""

import asyncio
import random
from contextlib import AsyncExitStack, suppress
from typing import get_args

import pytest

from euromap.e17.simulator import Faults, HandlingDevice, Machine, Simulator, TemperatureController
from euromap.e17.simulator.bus import Fault
from opcua_bridge.model import EventKind, Quality, Watcher
from opcua_bridge.protocols.base.scan import ScanOptions
from opcua_bridge.protocols.euromap17.scan import scan
from tests.protocols.euromap17.rig import Rig, mirroring, serve
from tests.protocols.euromap17.test_listening import config, read
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

ADDRESSES = {"tcu": 10, "hot": 11, "robot": 30}
HEARD = {name: {"address": address} for name, address in ADDRESSES.items()}


def new_line(**options):
    hot = TemperatureController(11, channels=[1, 2, 3])
    return Simulator([TemperatureController(10), hot, HandlingDevice(30)], **options)


async def share(stack, directory, line, overhear, transport="tcp"):
    """Start the listener, then the master. Returns both."""
    enter = stack.enter_async_context
    for name in ("listener", "master"):
        (directory / name).mkdir()
    host = await enter(await serve(overhear, transport))
    listener = Rig(await enter(running_core(directory / "listener", config(host.url, HEARD))))
    await eventually(lambda: listener.plant.links["bus"].connected)
    polled = {name: keys | {"poll": 2} for name, keys in HEARD.items()}
    return listener, await enter(mirroring(directory / "master", line, polled))


def readings(rig):
    return {
        point.id: (point.value, point.spec.unit)
        for device in rig.plant.devices.values()
        for path, point in device.points.items()
        if path.startswith(("Parameters", "Channels", "Identification", "ErrorText"))
        and not point.quality.is_bad
    }


async def test_on_a_clean_line_the_listener_has_every_value_of_the_master(tmp_path, transport):
    line = new_line()
    async with AsyncExitStack() as stack:
        listener, master = await share(stack, tmp_path, line, line.overhear, transport)
        await master.good("hot.Channels.03.SA")
        assert await master.write("hot.Channels.03.SA", 123) is Quality.Good
        assert await master.transfer("robot.Programs.Store", "A") == ""
        await eventually(lambda: len(readings(master)) > 70)
        await eventually(lambda: readings(listener) == readings(master))
        await listener.good("robot.DataSets.State", "Done")
        stored = await listener.call("robot.DataSets.Get", "CAP28")
        assert stored.outputs == (line.devices[2].programs["CAP28"],)
        (change,) = listener.events.of(EventKind.ParameterChange)
        assert change.message == "Channels.03.SA changed from 80 to 123 °C"
    assert line.sent_by_listeners == 0


class Judge(Watcher):
    """A Good value is one that the device sent or took at the time that is shown with it."""

    def __init__(self, line):
        self.devices = dict(zip(ADDRESSES, line.devices, strict=True))
        self.wrong, self.judged = [], 0

    def point_changed(self, point):
        *folder, mnemonic = point.path.split(".")
        is_parameter = folder == ["Parameters"] or (len(folder) == 2 and folder[0] == "Channels")
        if is_parameter and point.quality is Quality.Good:
            device, channel = self.devices[point.device.name], int("0" + "".join(folder[1:]))
            now = asyncio.get_running_loop().time()
            true = [
                record.value
                for record in (*list(device.sent)[-200:], *device.writes)
                if (record.mnemonic, record.channel) == (mnemonic, channel)
                and record.time > now - 3
            ]
            self.judged += 1
            if point.value not in true and mnemonic not in ("AN", "CK", "AS"):
                self.wrong.append((point.id, point.value, true))


def on_a_bad_tap(line, chance):
    """The listener's own cable loses, damages and adds bytes that the others never see."""

    async def overhear(reader, writer):
        def write(data, write=writer.write):
            data = bytearray(data)
            if chance.random() < 0.03:
                at = chance.randrange(len(data))
                # The check character misses the same wrong bit in two bytes of a frame. The
                # simulator may have flipped one, so here the parity check gives 00h instead.
                is_control = data[at] in b"\x04\x05\x06\x15"
                flipped = bytes([data[at] ^ 1 << chance.randrange(8) if is_control else 0])
                data[at : at + 1] = chance.choice([b"", flipped, chance.randbytes(3)])
            write(bytes(data))

        writer.write = write
        await line.overhear(reader, writer)

    return overhear


@pytest.mark.parametrize("seed", range(2))
async def test_under_every_fault_the_listener_shows_no_wrong_good_value(tmp_path, seed):
    chances = dict.fromkeys(get_args(Fault), 0.03)
    line = new_line(
        faults=Faults(echo=True, split=not seed % 2, merge=bool(seed % 2), **chances), seed=seed
    )
    chance, judge = random.Random(seed), Judge(line)
    async with AsyncExitStack() as stack:
        listener, master = await share(stack, tmp_path, line, on_a_bad_tap(line, chance))
        listener.plant.watch(judge)
        places = ["tcu.Parameters.SA", "hot.Channels.01.SA", "hot.Channels.02.SB"]
        for number in range(40):
            if master[place := chance.choice(places)]:
                line.inject(chance.choice([None, *get_args(Fault)]), mnemonic=place[-2:])
                # The devices refuse what is above 450.
                await master.write(place, chance.choice([100, 500]) + number)
            await asyncio.sleep(0.5)
        taken = {f"{record.value:g}" for device in line.devices for record in device.writes}
        changes = {e.fields["NewValue"] for e in listener.events.of(EventKind.ParameterChange)}
    assert not judge.wrong and judge.judged > 50
    assert changes and changes <= taken
    assert set(line.injected) == set(get_args(Fault)) and line.sent_by_listeners == 0


async def test_a_scan_lists_the_devices_that_a_machine_talks_to():
    line = new_line()
    line.devices.append(TemperatureController(12))
    line.devices[3].powered = False
    line.devices[1].refuses.add("DI")
    machine = asyncio.create_task(Machine(line).run())
    async with await serve(line.overhear) as host:
        result = await scan(ScanOptions(host.url), lambda *_: None)
    machine.cancel()
    with suppress(asyncio.CancelledError):
        await machine
    assert result.settings["mode"] == "listen" and line.sent_by_listeners == 0
    found = [(each.address, each.kind, each.settings) for each in result.devices]
    assert found == [(10, "tcu", {"type": 101}), (11, "device", {}), (30, "robot", {"type": 301})]
    assert "also asks address 12" in result.advice


async def test_a_scan_tries_the_next_baud_rate_without_sending():
    line = Simulator([])

    def progress(done, total, trying):
        data = b"\xf8\x80" * 4 if trying.startswith("9600") else read("PV", 1)
        asyncio.get_running_loop().call_later(0.05, line._spread, data)

    async with await serve(line.overhear, "pty") as host:
        options = ScanOptions(host.url, bauds=(9600, 4800, 2400), parities=("none",))
        result = await scan(options, progress, listen=0.2)
    assert result.settings == {"mode": "listen", "baud": 4800, "parity": "none"}
    assert [each.address for each in result.devices] == [10] and line.sent_by_listeners == 0
