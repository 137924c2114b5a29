"""Wireshark's dissectors as an independent judge of our frames."""

import asyncio
import re
import struct
import sys
from xml.etree import ElementTree

import pytest

from euromap.e75 import Master, SdoAbort
from tests.protocols.euromap75.relay import relayed
from tests.protocols.euromap75.rig import PLAIN, simulated
from tests.support.plant import eventually
from tests.support.process import finished
from tests.support.tools import tool

CAPTURE = "capture.pcap"
NOTE = bytes(n % 251 for n in range(700))

SNIFF = """
import select, socket, sys
from euromap.e75.ethercat import namespace

namespace.enter(sys.argv[1])
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
port.bind(("ecat0", 3))
print(flush=True)
frames = []
while port in select.select([port, sys.stdin], [], [])[0]:
    frames.append(port.recv(2048))
print(*(frame.hex() for frame in frames if frame[12:14] == b"\\x88\\xa4"))
"""


async def dissect(directory, frames, fields):
    """The rows of these fields, after checking that no frame is malformed."""
    path = directory / CAPTURE
    records = (struct.pack("<4I", 0, n, len(f), len(f)) + f for n, f in enumerate(frames))
    path.write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    columns = [f"-e{field}" for field in ("frame.protocols", "_ws.malformed", *fields)]
    status, out, err = await finished(
        "-r", path, "-n", "-Tfields", *columns, command=[tool("tshark")]
    )
    assert status == 0, err
    rows = [line.split("\t") for line in out.splitlines()]
    assert len(rows) == len(frames)
    assert [row for row in rows if row[1]] == []
    return {row[0] for row in rows}, {tuple(row[2:]) for row in rows}


async def converse(simulator, url):
    await simulator.force(0x9130, 2, (1234).to_bytes(4, "little"))
    heard = []
    async with Master(
        url, [1], writable=[1], listener=heard.append, cycle=0.05, timeout=3
    ) as master:
        assert await master.read(1, 0x9130, 2) == b"\xd2\4\0\0"
        await master.write(1, 0x2000, 0, b"zero")
        await master.write(1, 0x6160, 2, b"\xef\xbe")
        await master.write(1, 0x2000, 0, NOTE)
        assert await master.read(1, 0x2000, 0) == NOTE
        with pytest.raises(SdoAbort):
            await master.read(1, 0x6152, 1)
        if url.startswith("ethercat"):
            await simulator.send_emergency(0x5030, 1)
            await eventually(lambda: any(hasattr(notice, "register") for notice in heard))


async def test_tshark_reads_our_ethercat(tmp_path):
    tool("tshark")
    async with simulated(tmp_path, "ethercat", PLAIN, None) as simulator:
        pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}
        namespace = simulator.url.partition("=")[2]
        sniffer = await asyncio.create_subprocess_exec(
            sys.executable, "-c", SNIFF, namespace, **pipes
        )
        try:
            await sniffer.stdout.readline()
            await converse(simulator, simulator.url)
        finally:
            sniffer.stdin.close()
            out, _ = await sniffer.communicate()
    frames = [bytes.fromhex(frame) for frame in out.decode().split()]
    coe = [f"ecat_mailbox.coe.{name}" for name in ("sdoidx", "sdosub", "sdodata", "abortcode")]
    protocols, rows = await dissect(tmp_path, frames, [*coe, "ecat.cmd", "ecat.data"])
    assert all(":ecat" in protocol for protocol in protocols)
    sdos = {row[:3] for row in rows}
    assert ("0x9130", "0x02", "0x000004d2") in sdos
    assert ("0x2000", "0x00", f"{int.from_bytes(b'zero', 'little'):#010x}") in sdos
    assert "0x06020000" in {row[3] for row in rows}
    images = [row[5] for row in rows if row[4] == "0x0c"]
    assert any("efbe0109" in image and "d2040000" in image for image in images)


def as_udp(from_client, data):
    ports, hosts = (50000, 3819), (b"\xc0\0\2\1", b"\xc0\0\2\2")
    way = 1 if from_client else -1
    udp = struct.pack(">4H", *ports[::way], 8 + len(data), 0) + data
    ip = struct.pack(">BBH4xBBH4s4s", 0x45, 0, 20 + len(udp), 64, 17, 0, *hosts[::way])
    return bytes(12) + b"\x08\0" + ip + udp


async def test_tshark_reads_our_powerlink(tmp_path):
    tool("tshark")
    async with simulated(tmp_path, "powerlink") as simulator, relayed(simulator) as relay:
        await converse(simulator, relay.url)
    names = ("command.id", "data.index", "data.subindex", "segmentation", "abort", "data.size")
    fields = [*(f"epl.asnd.sdo.cmd.{name}" for name in names), "epl.od.data.uint"]
    protocols, rows = await dissect(tmp_path, [as_udp(*each) for each in relay.seen], fields)
    assert all(":udp:epl" in protocol for protocol in protocols)
    assert ("2", "0x9130", "0x02", "0", "0", "", "") in rows
    assert ("2", "0x9130", "0x02", "0", "0", "", "1234") in rows
    assert ("1", "0x6160", "0x02", "0", "0", "", str(0xBEEF)) in rows
    assert ("1", "0x2000", "0x00", "1", "0", "704", "") in rows
    assert {row[3] for row in rows} >= {"0", "1", "2", "3"}
    # tshark 4.0 declares the code's field as one byte, so only its label holds all four.
    aborts = ("-r", tmp_path / CAPTURE, "-n", "-Tpdml", "-Yepl.asnd.sdo.cmd.abort.code")
    _, out, _ = await finished(*aborts, command=[tool("tshark")])
    codes = ElementTree.fromstring(out).findall(".//field[@name='epl.asnd.sdo.cmd.abort.code']")
    assert {code.get("value") for code in codes} == {"00000206"}
    assert all(re.search(r"does not exist.*\(0x0?6020000\)", c.get("showname")) for c in codes)
