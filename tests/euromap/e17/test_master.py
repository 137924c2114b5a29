"""The master against peers scripted in bytes, and against the simulator with each fault."""

import asyncio
import time

import pytest

from euromap import BadFrame, Busy, NoAnswer, NumberOutOfRange, Refused, within
from euromap.e17 import DeviceBusy, Patience, parse_mnemonics
from euromap.e17.frames import Receipt
from euromap.e17.simulator import Faults, HandlingDevice, Simulator, TemperatureController
from tests.euromap.e17.test_frames import framed
from tests.protocols.euromap17.rig import SHORT, blocks, mastering, reads, writes
from tests.support.plant import eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

EOT, ENQ, ACK, NAK = b"\x04", b"\x05", b"\x06", b"\x15"
READ_SA = EOT + framed(b"100000SA\x05\x03")
SA_IS_80 = framed(b"100000SA00080.00\x03")
WRITE_220 = EOT + framed(b"100000SA00220.00\x03")
WRITE_230 = EOT + framed(b"100000SA00230.00\x03")
ONCE = Patience(repeat=False)
PROGRAM = bytes(range(256)) + b"tail"


class Peer:
    """For each step, waits for the bytes and answers: bytes, or pieces with pauses between."""

    def __init__(self, *steps):
        self.steps = steps
        self.received = b""

    async def __call__(self, reader, writer):
        for expected, answer in self.steps:
            self.received += await reader.readuntil(expected)
            for piece in [answer] if isinstance(answer, bytes) else answer:
                writer.write(piece) if isinstance(piece, bytes) else await asyncio.sleep(piece)
        while data := await reader.read(100):
            self.received += data


async def test_the_exchanges_of_clause_12(transport):
    blanks, mnemonics = b" " * 8, b"SASBRPRIRTPVCOHPHIHDTCCPCICDUALAUDLDMOSOCLACSWMW"
    steps = [
        (
            EOT + framed(b"100000DI" + blanks + b"\x05\x03"),
            framed(b"100000DI" + blanks + b"000" + b"10105900001100011000000000000\x03"),
        ),
        (ACK + b"000", b""),
        (
            EOT + framed(b"100000DM" + blanks + b"\x05\x03"),
            framed(b"100000DM" + blanks + b"000" + mnemonics + b"\x03"),
        ),
        (ACK + b"000", b""),
        (EOT + framed(b"100000UN00000000\x03"), ACK),
        (WRITE_220, ACK),
    ]
    peer = Peer(*steps)
    async with mastering(peer, transport, 5) as master:
        said = await master.identify(10)
        assert (said.device_type, said.manufacturer, said.protocol_version) == (101, 59, 11)
        assert parse_mnemonics(await master.upload(10, "DM"))[:2] == ("SA", "SB")
        await master.write(10, "UN", 0, form="integer")
        await master.write(10, "SA", 220)
        sent = [request for request, _ in steps]
        terminated = b"".join([*sent[:2], EOT, *sent[2:4], EOT, sent[4], EOT, sent[5], EOT])
        await eventually(lambda: peer.received == terminated)


async def test_sixteen_channels_are_written_and_read_in_one_frame(transport):
    simulator = Simulator([TemperatureController(10, channels=range(1, 17))])
    async with mastering(simulator.handle, transport, 5) as master:
        await master.write(10, "SA", [-number for number in range(16)], 1)
        fields = await master.read_fields(10, "SA", 1, 16)
    assert fields[:2] + fields[-1:] == ("00000.00", "00001-00", "00015-00")
    assert len(simulator.heard) == 2


async def test_nak_is_final_and_enq_is_repeated(transport):
    peer = Peer((READ_SA, NAK), (WRITE_220, NAK), *[(WRITE_230, ENQ)] * 5, (WRITE_230, ACK))
    async with mastering(peer, transport, 5) as master:
        with pytest.raises(Refused):
            await master.read(10, "SA")
        with pytest.raises(Refused):
            await master.write(10, "SA", 220)
        await master.write(10, "SA", 230)
        assert (master.counters[10].requests, master.counters[10].retries) == (8, 5)


async def test_nothing_is_sent_to_a_busy_device_after_the_deadline():
    device = TemperatureController(10)
    device.busy.add("SA")
    simulator = Simulator([device])
    async with mastering(simulator.handle, timeout=5) as master:
        with pytest.raises(Busy, match="before"):
            await master.write(10, "SA", 1, patience=Patience(within(0)))
        assert not simulator.heard
        with pytest.raises(DeviceBusy):
            await master.write(10, "SA", 220, patience=Patience(within(0.3)))
        count = len(writes(simulator))
        device.busy.clear()
        assert await master.read(10, "SA") == 80
    assert len(writes(simulator)) == count


async def test_no_response_is_tried_again_three_times(transport):
    peer = Peer()
    async with mastering(peer, transport, SHORT) as master:
        with pytest.raises(NoAnswer):
            await master.read(10, "SA")
        await eventually(lambda: peer.received == READ_SA * 4 + EOT)
        counters = master.counters[10]
        assert (counters.requests, counters.retries, counters.timeouts) == (4, 3, 4)


async def test_the_time_out_is_for_the_start_of_a_reply_not_its_end():
    simulator = Simulator([TemperatureController(10, channels=range(1, 17))], baud=1200)
    async with mastering(simulator.handle, baud=1200) as master:
        start = time.monotonic()
        assert len(await master.read_fields(10, "SA", 1, 16)) == 16
        assert time.monotonic() - start > 1.3


@pytest.mark.parametrize(
    "wrong",
    [
        SA_IS_80.replace(b"80", b"90"),
        SA_IS_80[:-4],
        framed(b"110000SA00090.00\x03"),
        framed(b"100000SB00090.00\x03"),
        framed(b"100101SA00090.00\x03"),
        ACK,
    ],
    ids=["bcc", "cut", "address", "mnemonic", "channel", "ack"],
)
async def test_a_reply_that_is_damaged_or_another_s_gives_no_value(transport, wrong):
    async with mastering(Peer((READ_SA, wrong), (READ_SA, SA_IS_80)), transport, SHORT) as master:
        assert await master.read(10, "SA") == 80
        assert master.counters[10].bad_frames >= 1


async def test_a_frame_is_found_behind_noise_and_another_frame(transport):
    reply = b"\x15\x99\x02\x03" + framed(b"110000SA00090.00\x03") + SA_IS_80 + b"\x07"
    async with mastering(Peer((READ_SA, reply)), transport, 5) as master:
        assert await master.read(10, "SA") == 80


@pytest.mark.parametrize(
    "reply",
    [b"\x91" + ACK, ACK + b"\x91", ACK + NAK, ACK + SA_IS_80[1:], b"\x0210" + ACK, SA_IS_80],
    ids=["after noise", "before noise", "with nak", "a damaged stx", "in a frame", "a frame"],
)
async def test_only_an_ack_that_stands_alone_acknowledges(transport, reply):
    async with mastering(Peer((WRITE_220, reply)), transport, SHORT) as master:
        with pytest.raises(NoAnswer):
            await master.write(10, "SA", 220, patience=ONCE)


async def test_the_glitch_of_a_transmitter_switching_spoils_no_ack(transport):
    async with mastering(Peer((WRITE_220, b"\xff" + ACK + b"\0")), transport, 5) as master:
        await master.write(10, "SA", 220, patience=ONCE)
        assert not master.troubled


async def test_a_late_ack_is_not_taken_for_the_next_write_s(transport):
    peer = Peer((WRITE_220, [0.65, ACK]), (WRITE_230, NAK))
    async with mastering(peer, transport, 0.2) as master:
        with pytest.raises(NoAnswer):
            await master.write(10, "SA", 220, patience=ONCE)
        with pytest.raises(Busy, match="nothing was sent"):
            await master.write(10, "SA", 240, patience=Patience(within(0.01)))
        with pytest.raises(Refused):
            await master.write(10, "SA", 230)


async def test_the_ack_of_a_repeat_is_not_taken_for_the_next_write_s():
    peer = Peer((WRITE_220, b""), (WRITE_220, [ACK, 0.2, ACK]), (WRITE_230, NAK))
    async with mastering(peer, timeout=0.2) as master:
        await master.write(10, "SA", 220)
        with pytest.raises(Refused):
            await master.write(10, "SA", 230)


async def test_the_late_nak_of_a_read_does_not_refuse_a_write(transport):
    peer = Peer((READ_SA, b""), (WRITE_220, [NAK, 0.05, ACK]), (WRITE_220, ACK))
    async with mastering(peer, transport, 0.3) as master:
        with pytest.raises(NoAnswer):
            await master.read(10, "SA", patience=ONCE)
        await master.write(10, "SA", 220)


async def test_an_unanswered_write_that_then_finds_the_device_busy_may_have_taken_effect():
    async with mastering(Peer((WRITE_220, b""), (WRITE_220, ENQ)), timeout=SHORT) as master:
        with pytest.raises(NoAnswer):
            await master.write(10, "SA", 220, patience=Patience(wait=False))


@pytest.mark.parametrize("echo", ["auto", True])
async def test_an_echo_is_neither_a_reply_nor_enq(transport, echo):
    async with mastering(
        Simulator([], faults=Faults(echo=True)).handle, transport, SHORT, echo
    ) as m:
        with pytest.raises(NoAnswer):
            await m.read(10, "SA", patience=ONCE)
        with pytest.raises(NoAnswer):
            await m.write(10, "SA", 220, patience=ONCE)
        assert m.counters[10].timeouts + m.counters[10].bad_frames == 2


@pytest.mark.parametrize(
    "faults",
    [Faults(), Faults(echo=True), Faults(split=True), Faults(echo=True, merge=True, split=True)],
    ids=["clean", "echo", "split", "merged"],
)
async def test_every_exchange_works_however_the_bytes_arrive(transport, faults):
    robot = HandlingDevice(30)
    simulator = Simulator([TemperatureController(10), robot], faults=faults, seed=1)
    async with mastering(simulator.handle, transport, 5) as master:
        assert (await master.identify(10)).device_type == 101
        await master.write(10, "SA", 220)
        assert await master.read(10, "SA") == 220
        await master.download(30, PROGRAM, program="NEW")
        assert await master.upload(30, program="NEW") == PROGRAM
        await master.write(30, "AN", "NEW", form="text")
        assert not any(c.retries or c.bad_frames for c in master.counters.values())


@pytest.mark.parametrize("fault", ["noise", "bit_errors", "late", "lost", "lost_reply", "busy"])
async def test_no_fault_gives_a_wrong_value_or_a_false_ack(transport, fault):
    device = TemperatureController(10)
    simulator = Simulator([device], faults=Faults(late_by=0.1), seed=transport == "pty")
    simulator.inject(fault, None, fault, None, fault, fault)
    async with mastering(simulator.handle, transport, 0.04) as master:
        done = 0
        while done < 3:
            try:
                await master.write(10, "SA", 100 + done)
                assert device.get("SA") == 100 + done
                assert await master.read(10, "SA") == 100 + done
                with pytest.raises(Refused):
                    await master.write(10, "SA", 9999)
            except NoAnswer:
                continue
            done += 1
    assert simulator.injected[fault] == 4


@pytest.mark.parametrize("size", [0, 1, 127, 128, 129, 256])
async def test_data_is_cut_into_blocks_of_128(size):
    simulator = Simulator([HandlingDevice(30)])
    async with mastering(simulator.handle, timeout=5) as master:
        await master.download(30, PROGRAM[:size], program="P")
        assert await master.upload(30, program="P") == PROGRAM[:size]
    assert len(blocks(simulator)) == max(1, -(-size // 128))


@pytest.mark.parametrize("fault", ["bit_errors", "late", "lost", "lost_reply"])
async def test_a_transfer_repeats_the_block_that_went_wrong(transport, fault):
    robot = HandlingDevice(30)
    simulator = Simulator([robot], faults=Faults(late_by=0.15), seed=2)
    async with mastering(simulator.handle, transport, SHORT) as master:
        simulator.inject(None, fault)
        await master.download(30, PROGRAM, program="P")
        assert robot.programs["P"] == PROGRAM
        simulator.inject(None, fault)
        assert await master.upload(30, program="P") == PROGRAM
    assert Receipt(False, 1) in [message for _, message in simulator.heard]


@pytest.mark.parametrize("each", [False, True])
async def test_eot_comes_before_the_first_block_only_unless_asked_for(each):
    first = framed(b"300000DLP       000" + b"a" * 128 + b"\x17")
    last = framed(b"300000DLP       001a\x03")
    peer = Peer((first, ACK), (last, ACK))
    async with mastering(peer, timeout=5) as master:
        await master.download(30, b"a" * 129, program="P", eot_before_each_block=each)
        await eventually(lambda: peer.received == EOT + first + EOT * each + last + EOT)


async def test_a_block_that_one_wrong_bit_ends_early_is_not_the_last():
    ask = EOT + framed(b"300000ULP       \x05\x03")
    cut = framed(b"300000ULP       000ab\x03")
    peer = Peer((ask, cut + b"efgh\x03\x00"), (ask, framed(b"300000ULP       000abcdefgh\x03")))
    async with mastering(peer, timeout=SHORT) as master:
        assert await master.upload(30, program="P") == b"abcdefgh"


async def test_a_transfer_ends_at_1000_blocks():
    robot = HandlingDevice(30)
    robot.programs["FULL"] = bytes(128_000)
    simulator = Simulator([robot])
    async with mastering(simulator.handle, timeout=5) as master:
        with pytest.raises(NumberOutOfRange, match="1000 blocks"):
            await master.download(30, bytes(128_001))
        assert not simulator.heard
        assert await master.upload(30, program="FULL") == bytes(128_000)
        robot.programs["FULL"] += b"more"
        with pytest.raises(BadFrame, match="1000 blocks"):
            await master.upload(30, program="FULL")


async def test_a_line_that_never_stops_babbling_still_times_out():
    async def babble(reader, writer):
        while True:
            writer.write(b"\x02abc")
            await asyncio.sleep(0.005)

    async with mastering(babble, timeout=SHORT, baud=115200) as master:
        with pytest.raises(NoAnswer, match="no end"):
            await master.read(10, "SA", patience=ONCE)


async def test_calls_from_several_tasks_take_turns():
    simulator = Simulator([TemperatureController(at, setpoint=at) for at in range(5)])
    async with mastering(simulator.handle, timeout=5) as master:
        assert await asyncio.gather(*(master.read(at, "SA") for at in range(5))) == [*range(5)]
    assert len(reads(simulator)) == 5
