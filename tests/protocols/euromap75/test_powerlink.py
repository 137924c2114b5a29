"""SDO over UDP: its bytes, and a network that loses and repeats them."""

import asyncio
import random
import socket

import pytest

from euromap import LinkDown, NoAnswer, within
from euromap.counters import Counters
from euromap.e75 import Master, Model, SdoAbort
from euromap.e75.objects import Object
from euromap.e75.powerlink.connection import Connection
from euromap.e75.powerlink.frames import Frame
from euromap.e75.powerlink.node import Session
from euromap.e75.simulator.device import SimulatedAmplifier
from opcua_bridge.model import Quality
from tests.protocols.euromap75.relay import relayed
from tests.protocols.euromap75.rig import mirrored, running, simulated
from tests.support.plant import eventually

TRANSCRIPT = [
    tuple(bytes.fromhex(frame) if frame else None for frame in pair)
    for pair in [
        ("06000005 00010000", "06000005 01010000"),
        ("06000005 01020000", "06000005 02020000"),
        (
            "06000005 02060000 00010002 04000000 30910100",
            "06000005 06060000 00018002 04000000 d2040000",
        ),
        ("06000005 06060000", ""),
        (
            "06000005 060a0000 00020001 08000000 25610100 7a65726f",
            "06000005 0a0a0000 00028001 00000000",
        ),
        (
            "06000005 0a0e0000 00030002 04000000 52610100",
            "06000005 0e0e0000 0003c002 04000000 00000206",
        ),
        ("06000005 0c0c0000", ""),
    ]
]


def test_the_client_sends_the_reference_exchange():
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    with ours, theirs:
        for _, answer in TRANSCRIPT:
            if answer:
                theirs.send(answer)
        connection = Connection(ours, 5, Counters())
        assert connection.transfer(0x9130, 1, None, within(5)) == (1234).to_bytes(4, "little")
        connection.acknowledge()
        assert connection.transfer(0x6125, 1, b"zero", within(5)) == b""
        with pytest.raises(SdoAbort) as refusal:
            connection.transfer(0x6152, 1, None, within(5))
        connection.close()
        assert refusal.value.code == 0x06020000
        assert [theirs.recv(99) for _ in TRANSCRIPT] == [sent for sent, _ in TRANSCRIPT]


def test_the_simulator_answers_the_reference_exchange():
    device = SimulatedAmplifier(Model())
    device.forced[0x9130, 1] = (1234).to_bytes(4, "little")
    device._add(Object("autozero", 0x6125, 1, 4, "wo"), 0)
    session = Session(device)
    answers = [session.answer(Frame.decode(sent)) for sent, _ in TRANSCRIPT]
    assert [answer and answer.encode() for answer in answers] == [a for _, a in TRANSCRIPT]


async def test_lost_repeated_and_damaged_datagrams_change_nothing(tmp_path):
    chance, calm = random.Random(75), 0

    def mistreat(from_client, data):
        nonlocal calm
        calm -= 1
        if calm > 0:
            return [data]
        calm = chance.randrange(9, 14)
        return chance.choice([[], [data, data], [data[:5], data], [data[:-1]]])

    async with (
        simulated(tmp_path, "powerlink") as simulator,
        relayed(simulator) as relay,
        Master(relay.url, [1], writable=[1], cycle=1, timeout=0.8) as master,
    ):
        relay.treat = mistreat
        notes = [chance.randbytes(size) for size in (1, 252, 253, 2000)]
        for note in notes:
            await master.write(1, 0x2000, 0, note, within(60))
            assert await master.read(1, 0x2000, 0, within(60)) == note
        assert [data for _, _, data in await simulator.changes()] == notes
        await eventually(lambda: master.counters[1].retries)


async def test_a_write_is_not_sent_again_once_its_caller_has_gone(tmp_path):
    async with (
        simulated(tmp_path, "powerlink") as simulator,
        relayed(simulator) as relay,
        Master(relay.url, [1], writable=[1], cycle=1, timeout=2) as master,
    ):
        relay.treat = lambda from_client, data: [] if b"late" in data else [data]
        writing = asyncio.create_task(master.write(1, 0x2000, 0, b"late"))
        await eventually(lambda: any(b"late" in data for _, data in relay.seen))
        writing.cancel()
        assert await master.read(1, 0x2000, 0) == b"none"
        assert sum(b"late" in data for _, data in relay.seen) < 4
        assert await simulator.changes() == []


async def test_an_unanswered_write_is_tried_four_times_under_one_number(tmp_path):
    async with (
        simulated(tmp_path, "powerlink") as simulator,
        relayed(simulator) as relay,
        Master(relay.url, [1], writable=[1], cycle=1, timeout=1) as master,
    ):
        relay.treat = lambda from_client, data: [] if b"lost" in data else [data]
        with pytest.raises(NoAnswer):
            await master.write(1, 0x2000, 0, b"lost")
        numbers = [Frame.decode(data).own for _, data in relay.seen if b"lost" in data]
        assert numbers == numbers[:1] * 4


async def test_a_restarted_node_is_connected_and_read_anew(tmp_path):
    async with running(tmp_path, "powerlink") as cell:
        await cell.simulator.force(0x6E03, 0, b"OTHER")
        await cell.simulator.power_cycle()
        await cell.shows("Identification.SerialNumber", "OTHER")
        await cell.flowing()


async def test_a_node_that_does_not_answer_is_named_with_the_cure(tmp_path):
    async with simulated(tmp_path, "powerlink") as simulator:
        await simulator.unplug()
        with pytest.raises(LinkDown, match=r"no SDO connection to 127\.0\.0\.1.*managing node"):
            await Master(simulator.url, [1], timeout=0.1).open()


async def test_what_the_cycle_does_not_bring_is_polled(tmp_path):
    async with simulated(tmp_path, "powerlink") as simulator:
        for index in (0x9130, 0x6150):
            await simulator.force(index, 2, 0x06020000)
        async with mirrored(tmp_path, simulator) as cell:
            assert cell.point("Channels.02.Value").quality is Quality.BadNotFound
            assert cell.point("Channels.02.Samples").quality is Quality.BadNotSupported
            await simulator.force(0x9130, 2, (55).to_bytes(4, "little"))
            await cell.shows("Channels.02.Value", 5.5)
            await simulator.force(0x6132, 2, 0x08000022)
            await cell.shows("Channels.02.Value", None, Quality.BadCommunicationError)
