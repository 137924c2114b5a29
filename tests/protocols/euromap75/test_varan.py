"""A client's memory image, played by another process."""

import asyncio
import os

import pytest

from euromap import LinkDown, NoAnswer
from euromap.e75 import Master, Simulator
from euromap.e75.varan.image import Table
from opcua_bridge.model import Quality
from tests.protocols.euromap75.rig import PLAIN, mirrored, running, simulated
from tests.support.plant import eventually


def area(directory, name):
    data = (directory / "image").read_bytes()
    start, size = getattr(Table.decode(data, len(data)), name)
    return data[start : start + size]


async def test_the_rpdo_counts_and_carries_the_present_settings(tmp_path):
    async with running(tmp_path, "varan") as cell:
        assert (await cell.write("Channels.02.ControlWord", 0x1234)).quality is Quality.Good
        expected = bytes.fromhex("00 02 00 0000 01 09 3412 01 09")
        await eventually(lambda: area(tmp_path, "rpdo")[1:] == expected)
        counters = set()
        await eventually(lambda: counters.add(area(tmp_path, "rpdo")[0]) or len(counters) > 3)
        assert max(counters) < 64


async def test_a_device_that_is_not_writable_gets_no_rpdo(tmp_path):
    async with running(tmp_path, "varan", writable=False):
        assert not any(area(tmp_path, "rpdo"))


async def test_the_error_flag_stands_in_for_an_absent_error_register(tmp_path):
    async with running(tmp_path, "varan", PLAIN._replace(optional_objects=False)) as cell:
        assert cell.good("Status.ErrorRegister") == 0
        await cell.simulator.force(0x1001, 0, b"\x09")
        await cell.shows("Status.ErrorRegister", 1)
        assert area(tmp_path, "tpdo")[0] & 0x80


@pytest.mark.parametrize(
    ("info", "mapping", "words"), [(0x01, 0, "not operational"), (0x41, 3, "PDO mapping 3")]
)
async def test_a_tpdo_that_cannot_be_used_takes_the_device_offline(tmp_path, info, mapping, words):
    async with running(tmp_path, "varan", link={"timeout": 0.5}, poll=60) as cell:
        await cell.simulator.unplug()
        with (tmp_path / "image").open("r+b") as file:
            file.seek(Table.decode(file.read(16), 9999).tpdo.start)
            file.write(bytes([info, mapping]))
        await cell.fails_with(words)


async def test_a_client_that_knows_no_channel_0_is_asked_on_channel_1(tmp_path):
    async with simulated(tmp_path, "varan") as simulator:
        for index, value in ((0x61E0, b"\2"), (0x6E01, b"Acme")):
            await simulator.force(index, 0, 0x06090011)
            await simulator.force(index, 1, value)
        async with mirrored(tmp_path, simulator) as cell:
            assert cell.good("Identification.Manufacturer") == "Acme"
            assert area(tmp_path, "rpdo")[2] == 2
            assert (await cell.call("SdoRead", 0x9130, 0)).quality is Quality.BadNotFound


async def test_pdos_too_short_for_their_channels_are_neither_sent_nor_believed(tmp_path):
    async with simulated(tmp_path, "varan") as simulator:
        await simulator.force(0x61E0, 0, b"\3")
        async with mirrored(tmp_path, simulator, wait=False) as cell:
            await cell.fails_with("its TPDO announces 3 channels, but has room for 2")
            assert not any(area(tmp_path, "rpdo"))
            assert cell.samples("Channels.01.Samples") == []


async def test_a_write_that_waits_in_the_image_is_withdrawn_when_the_link_closes(tmp_path):
    async with simulated(tmp_path, "varan") as simulator:
        async with Master(simulator.url, [1], writable=[1], cycle=0.00025, timeout=5) as master:
            await simulator.unplug()
            writing = asyncio.create_task(master.write(1, 0x2000, 0, b"late"))
            await eventually(lambda: b"late" in area(tmp_path, "rsdo"))
        with pytest.raises(NoAnswer):
            await writing
        await simulator.plug()
        await eventually(lambda: area(tmp_path, "tsdo")[0] == area(tmp_path, "rsdo")[0])
        assert await simulator.changes() == []


async def test_the_byte_order_can_be_changed(tmp_path):
    async with simulated(tmp_path, "varan", byte_order="big") as simulator:
        with pytest.raises(LinkDown, match="check the path and the byte order"):
            await Master(simulator.url, [1]).open()
        await simulator.force(0x9130, 1, bytes.fromhex("000004d2"))
        async with mirrored(tmp_path, simulator, link={"byte_order": "big"}) as cell:
            assert cell.good("Channels.01.Value") == 123.4
            assert cell.good("Channels.01.SpanEnd") == 500
            assert (await cell.write("Channels.01.ControlWord", 0x0102)).quality is Quality.Good
            await cell.flowing()
            assert await simulator.read(0x6160, 1) == b"\1\2"


async def test_an_image_has_one_manager(tmp_path):
    async with simulated(tmp_path, "varan") as simulator, Master(simulator.url):
        with pytest.raises(LinkDown, match="another manager"):
            await Master(simulator.url).open()


async def test_an_image_that_vanishes_takes_only_the_worker_down(tmp_path):
    async with running(tmp_path, "varan", poll=60) as cell:
        await cell.simulator.unplug()
        os.truncate(tmp_path / "image", 0)
        await cell.fails_with("the worker process died")


@pytest.mark.parametrize("content", [None, b"", b"links: {}\n" * 9, bytes(500)])
async def test_a_file_that_is_no_image_is_refused_and_left_alone(tmp_path, content):
    path = tmp_path / "other"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(LinkDown, match=r"no EUROMAP 75 client image|No such file"):
        await Master(f"varan://{path}", [1], writable=[1]).open()
    if content:
        with pytest.raises(FileExistsError):
            await Simulator(f"varan://{path}").__aenter__()
    assert (path.read_bytes() if path.exists() else None) == content
