"""What a command may carry, and how many may wait. What is refused never reaches a device."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua

from tests.limits.bridge import CAUSE, call, method, outputs, verdict
from tests.limits.caps import GOOD, MIB, Limit, each_of
from tests.limits.plant import MACHINES
from tests.server.models.companions.support import VIEWS, Mes
from tests.server.models.companions.test_datasets import FILE_SYSTEM, ROOT, for_write
from tests.support.plant import eventually

pytestmark = pytest.mark.asyncio(loop_scope="session")

NOTE = ua.Variant(0x2000, ua.VariantType.UInt16), ua.Variant(0, ua.VariantType.Byte)
"""The simulated amplifier's object of any length."""


async def received(device):
    if hasattr(device, "changes"):
        return len(await device.changes())
    return len(device.taken)


def command(path, inputs):
    """`inputs` gives them for an amount."""

    async def attempt(bridge, amount):
        device = getattr(bridge.plant, path.partition(".")[0])
        before = await received(device)
        said = await verdict(call(await bridge.connect(), method(path, *inputs(amount))))
        assert said == GOOD or await received(device) == before
        return said

    return attempt


def job(place):
    return command("imm1.LoadJob", lambda n: ["J" * n if at == place else "" for at in range(3)])


def sdo(amplifier):
    return command(f"{amplifier}.SdoWrite", lambda size: [*NOTE, bytes(size)])


async def setpoint(bridge, value):
    device = bridge.plant.tcu1
    device.registers["HP", 0].limits = None
    peer = await bridge.connect()
    before = device.get("HP")
    said = await verdict(peer.write(("tcu1.Parameters.HP", value), diagnostics=CAUSE))
    assert device.get("HP") == (value if said == GOOD else before)
    return said


async def stored(bridge, name, data):
    peer = await bridge.connect()
    said = await verdict(call(peer, method("imm1.DataSets.Put", name, data)))
    if said == GOOD:
        assert await outputs(peer, "imm1.DataSets.Get", name) == [data]
    return said


async def data_set_size(bridge, size):
    said = await stored(bridge, "large", b"d" * size)
    assert await outputs(await bridge.connect(), "imm1.DataSets.Get", "large") == [b"d" * 2 * MIB]
    return said


async def data_sets(bridge, count):
    peer = await bridge.connect()
    (there,) = await outputs(peer, "imm2.DataSets.List")
    puts = [method("imm2.DataSets.Put", str(n), b"d") for n in range(len(there), count)]
    said = [await verdict(call(peer, *puts[at : at + 500])) for at in range(0, len(puts), 500)]
    assert len((await outputs(peer, "imm2.DataSets.List"))[0]) == 1000
    return said[-1]


async def versions(bridge, count):
    peer, name = await bridge.connect(), f"in {count} versions"
    await call(peer, *(method("imm1.DataSets.Put", name, bytes([n])) for n in range(count)))
    return await verdict(call(peer, method("imm1.DataSets.Restore", name, 1)))


def download(device, name, size):
    """Whether it starts. It is cancelled then, for 9,999 blocks take their time."""

    async def attempt(bridge, amount):
        peer, prefix, set_name = await bridge.connect(), f"{device}.DataSets", name(amount)
        await outputs(peer, f"{prefix}.Put", set_name, bytes(size(amount)))
        said = await verdict(call(peer, method(f"{prefix}.StartDownload", set_name)))
        if said == GOOD:
            await call(peer, method(f"{prefix}.Cancel"))

        async def ended():
            return await peer.value(f"{prefix}.State") != "Running"

        await eventually(ended)
        return said

    return attempt


def download_of_size(device):
    return download(device, lambda _: "SIZE", lambda size: size)


def download_by_name(device):
    return download(device, lambda length: "N" * length, lambda _: 10)


async def mes(bridge):
    return Mes(None, (await bridge.connect()).client, "imm1")


async def file_size(bridge, size):
    file = await for_write(await mes(bridge), FILE_SYSTEM, "as a file")
    await file.call("Write", b"f" * (size - 1))
    said = await verdict(file.call("Write", b"f"))
    assert (await verdict(file.commit()) == GOOD) == (said == GOOD)
    peer = await bridge.connect()
    assert await outputs(peer, "imm1.DataSets.Get", "as a file") == [b"f" * 2 * MIB]
    return said


def open_files(each):
    async def attempt(bridge, count):
        await bridge.reset()
        clients = [await mes(bridge) for _ in range(-(-count // each))]
        for number in range(count - 1):
            await for_write(clients[number // each], FILE_SYSTEM)
        return await verdict(for_write(clients[-1], FILE_SYSTEM))

    return attempt


async def name_filter(bridge, length):
    owner = f"imm1.{ROOT}ProductionDatasetLists"
    ids = (ua.NodeId(path, VIEWS) for path in (owner, f"{owner}.GetProductionDatasetList"))
    asked = ua.CallMethodRequest(*ids, [ua.Variant("?" * length), ua.Variant("")])
    return await verdict(call(await bridge.connect(), asked))


def clock(year):
    return [datetime(year, 6, 1, tzinfo=UTC)]


READ_NAMES = command("imm1.ReadVariables", lambda n: [["S031"] * n])
WRITE_NAMES = command("imm1.WriteVariables", lambda n: [[f"X{at}" for at in range(n)], ["1"] * n])
LICENCE = command("imm1.ActivateLicence", lambda n: [b"l" * n])
TARGET = command("imm1.LoadTarget", lambda n: [1, n])
CLOCK = command("imm1.SetClock", clock)
LOG = command("imm1.ChangeLog.Read", lambda n: [0, n])
TEXT, NUMBER, FULL = "BadInvalidArgument: .*", "BadOutOfRange: .*", "BadResourceUnavailable"

LIMITS = [
    Limit("data set size", 2 * MIB, data_set_size, f"{NUMBER}at most 2097152 bytes"),
    Limit("data set name", 64, lambda b, n: stored(b, "n" * n, b"d"), f"{TEXT}1 to 64"),
    Limit("data sets of a device", 1000, data_sets, f"{FULL}: .*at most 1000 data sets"),
    Limit("data set versions", 20, versions, "BadNotFound: .*in version 1"),
    Limit("file size", 2 * MIB, file_size, "BadOutOfRange"),
    Limit("open files of a session", 8, open_files(100), FULL),
    Limit("open files", 64, open_files(8), FULL),
    Limit("data set name filter", 100, name_filter, f"{TEXT}at most 100"),
    Limit("e15 job number", 12, job(0), f"{TEXT}12"),
    Limit("e15 part number", 12, job(1), f"{TEXT}12"),
    Limit("e15 data set number", 12, job(2), f"{TEXT}12"),
    Limit("e15 target", 10**9 - 1, TARGET, f"{NUMBER}below 1000000000"),
    Limit("e15 first year", 1990, CLOCK, f"{NUMBER}1990 to 2089", -1),
    Limit("e15 last year", 2089, CLOCK, f"{NUMBER}1990 to 2089"),
    Limit("e15 variables to read", 500, READ_NAMES, "BadTooManyOperations: at most 500"),
    Limit("e15 variables to write", 500, WRITE_NAMES, "BadTooManyOperations: at most 500"),
    Limit("e15 licence", 8192, LICENCE, "Bad.*8192"),
    Limit("e15 change log entries", 1000, LOG, f"{NUMBER}1 to 1000"),
    Limit("e15 data set name", 12, download_by_name("imm3"), f"{TEXT}12"),
    Limit("e15 data set blocks", 359_964, download_of_size("imm3"), f"{NUMBER}too many blocks"),
    Limit("e17 highest number", 99_999_999, setpoint, f"{NUMBER}(99999999|8 char|eight)"),
    Limit("e17 lowest number", -9_999_999, setpoint, f"{NUMBER}(-9999999|8 char|eight)", -1),
    Limit("e17 program name", 8, download_by_name("robot1"), f"{TEXT}8"),
    Limit("e17 program size", 128_000, download_of_size("robot1"), f"{NUMBER}128,?000"),
    Limit("e75 largest SDO", 65536, sdo("powerlink1"), f"{NUMBER}1 to 65536 bytes"),
    Limit("e75 least SDO", 1, sdo("powerlink1"), f"{NUMBER}1 to 65536 bytes", -1),
    Limit("e75 SDO on VARAN", 255, sdo("varan1"), f"{NUMBER}255 bytes"),
]


@each_of(LIMITS)
async def test_the_edge_is_taken_and_one_more_is_refused(bridge, limit, record_property):
    await limit.check(bridge, record_property)


@pytest.mark.parametrize(
    ("edge", "machines", "sessions", "refusal"),
    [
        (64, 1, 1, f"{FULL}: 64 commands are waiting"),
        (500, 9, 1, "BadTooManyOperations"),
        (512, 9, 2, f"{FULL}: 512 commands are under way"),
    ],
    ids=["for a device", "in a session", "in the bridge"],
)
async def test_one_command_too_many_is_refused_while_the_others_wait(
    bridge, edge, machines, sessions, refusal
):
    peers = [await bridge.connect() for _ in range(sessions)]
    reads = [method(f"{name}.ReadVariables", ["S031"]) for name in MACHINES[:machines]]
    # A command counts until the audit has its result. A refusal's record waits behind those.
    assert await verdict(call(peers[0], method("imm1.ReadVariables"))) != GOOD
    async with bridge.plant.hall.busy():
        asked = [call(peers[n % sessions], reads[n % machines]) for n in range(edge + 1)]
        (refused,), waiting = await asyncio.wait(asked, return_when=asyncio.FIRST_COMPLETED)
        assert await verdict(refused) == refusal
    assert {await verdict(each) for each in waiting} == {GOOD}


async def test_an_error_text_is_cut_at_4000_characters(bridge):
    peer = await bridge.connect()
    bridge.stack.callback(setattr, bridge.plant.robot1, "error_text", "")
    for length in 4000, 4001:
        bridge.plant.robot1.error_text = "e" * length
        assert await outputs(peer, "robot1.ReadErrorText") == ["e" * 4000]
