import pytest

from euromap.e17 import Timing
from euromap.e17.simulator import Faults, HandlingDevice, Simulator, TemperatureController
from opcua_bridge.protocols.base.scan import ScanOptions
from opcua_bridge.protocols.euromap17.scan import scan
from tests.euromap.e17.test_master import READ_SA
from tests.protocols.euromap17.rig import SHORT, serve, uploads

pytestmark = pytest.mark.usefixtures("virtual_clock")


async def scanned(handler, transport="tcp", addresses=(1, 2), timeout=SHORT, listen=0.05, **line):
    async with await serve(handler, transport) as host:
        options = ScanOptions(host.url, addresses, **{"parities": ("none",)} | line)
        return await scan(options, lambda *_: None, timing=Timing(timeout), listen=listen)


async def test_a_scan_names_what_it_finds_and_only_reads(transport):
    shy = TemperatureController(4)
    shy.refuses.add("DI")
    line = Simulator([TemperatureController(1, channels=[1, 2]), HandlingDevice(3), shy])
    line.inject("busy")
    result = await scanned(line.handle, transport, (1, 2, 3, 4), 0.3)
    found = [(device.address, device.kind) for device in result.devices]
    assert found == [(1, "hotrunner"), (3, "robot"), (4, "device")]
    assert "2 channels" in result.devices[0].comment
    frames = [message for _, message in line.heard if hasattr(message, "header")]
    assert frames == uploads(line, "DI")


async def test_settings_are_tried_until_some_work():
    line = Simulator([TemperatureController(1)])
    line.inject("lost")
    result = await scanned(
        line.handle, "pty", (1,), 0.3, bauds=(9600, 4800), parities=("even", "none")
    )
    assert result.settings == {"baud": 4800, "parity": "none"}


async def test_a_scan_gives_a_deaf_device_a_gap():
    device = TemperatureController(1)
    device.deaf_time = 0.06
    result = await scanned(Simulator([device]).handle, addresses=(1,))
    assert result.settings["gap"] >= 0.1 and "`gap: " in result.advice


async def test_an_address_above_99_is_refused():
    with pytest.raises(ValueError, match="100 is not an EUROMAP 17 address"):
        await scanned(Simulator([]).handle, addresses=(99, 100))


async def garbling(reader, writer):
    while await reader.read(100):
        writer.write(b"\xf8\x80\x3e")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("silent", "Silence"),
        ("echo", "own echo"),
        ("garbled", "Garbage came back for address 1, 2"),
    ],
)
async def test_a_scan_that_finds_nothing_says_what_it_saw(transport, line, advice):
    empty = Simulator([], faults=Faults(echo=line == "echo"))
    result = await scanned(garbling if line == "garbled" else empty.handle, transport)
    assert not result.devices and advice in result.advice


@pytest.mark.parametrize(
    ("traffic", "advice"),
    [(READ_SA, "Another master is"), (b"\xf8" * 9, "nothing was asked")],
    ids=["frames", "garbage"],
)
async def test_a_scan_sends_nothing_on_a_line_that_is_in_use(traffic, advice):
    received = []

    async def other(reader, writer):
        writer.write(traffic)
        received.append(await reader.read(1))

    assert advice in (await scanned(other, listen=0.5)).advice
    assert not any(received)
