"""Captures that tshark makes of our simulators, and tshark's own reading of their SDOs."""

import json
import re
import subprocess
import sys

from euromap.e15.framing import FRAMINGS
from tests.capture.recorded import OWN, recording
from tests.capture.support import decode
from tests.euromap.e75.test_tshark import converse
from tests.protocols.euromap75.rig import PLAIN, simulated
from tests.support.process import finished
from tests.support.tools import ROOT, missing, tool

ENTER = """
import os, sys
from euromap.e75.ethercat import namespace

namespace.enter(sys.argv[1])
os.execv(sys.argv[2], sys.argv[2:])
"""
MARK = """
import socket, sys

port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
port.bind(("ecat0", 0))
port.send(bytes(12) + b"\\x88\\xb5" + sys.argv[1].encode().ljust(50))
"""


async def fields(path, condition, *names, options=()):
    arguments = ("-r", path, "-n", *options, "-Y", condition, "-Tfields")
    status, out, err = await finished(
        *arguments, *(f"-e{n}" for n in names), command=[tool("tshark")]
    )
    assert status == 0, err
    return [line.split("\t") for line in out.splitlines()]


def objects_in(link):
    """Each frame that names an object: its direction, index, sub-index, number and text."""
    for frame in link["frames"]:
        text = frame["text"]
        if (name := re.search(r"([0-9A-F]{4})h/(\d+)", text)) and "completes" not in text:
            value = re.search(r" ((?:[0-9a-f]{2} )+)= ", text)
            number = value and int.from_bytes(bytes.fromhex(value[1]), "little")
            yield frame["direction"], int(name[1], 16), int(name[2]), number, text


async def test_every_framing_a_line_and_powerlink(tmp_path):
    tool("tshark"), tool("ip", "iproute2")
    path = tmp_path / "lo.pcapng"
    program = (sys.executable, "-m", "tests.capture.recorded")
    status, out, err = await finished(path, command=program, cwd=ROOT)
    if "unshare" in err:
        missing("user namespaces")
    assert status == 0, err
    talks = json.loads(out)
    links = {link["url"]: link for link in decode(tmp_path, path.read_bytes()).links}
    assert links.keys() == {url for url, _ in talks.values()}

    own = decode(tmp_path, path.read_bytes(), "--framing", json.dumps(OWN)).links
    assert '{header: "a5 LL LL", trailer: "03"}' in "".join(links[talks["own"][0]]["notes"])
    payloads = await fields(
        path, "tcp.len>0 && !tcp.analysis.retransmission", "tcp.port", "tcp.payload"
    )
    for name in (*FRAMINGS, "own"):
        url, asked = talks[name]
        link = next(each for each in own if each["url"] == url) if name == "own" else links[url]
        assert (link["framing"], link["addresses"]) == (OWN if name == "own" else name, [3])
        assert [frame["direction"] for frame in link["frames"]] == ["request", "reply"] * len(asked)
        assert [int(frame["text"][4:7]) for frame in link["frames"][::2]] == asked
        sent = [data for ports, data in payloads if url.rpartition(":")[2] in ports.split(",")]
        assert [frame["hex"].replace(" ", "") for frame in link["frames"]] == sent
        verdicts = {each["name"]: each["verdict"] for each in link["assumed_layouts"]}
        assert set(verdicts.values()) == {"agrees", "no example"}
        assert verdicts["block"] == verdicts["load_block"] == "agrees"

    line = links[talks["line"][0]]
    assert (line["protocol"], line["addresses"]) == ("euromap17", [10])
    assert "SA of address 10 = 00220.00" in [frame["text"] for frame in line["frames"]]

    url = talks["powerlink"][0]
    names = [f"epl.asnd.sdo.cmd.{name}" for name in ("data.index", "data.subindex")]
    rows = await fields(
        path,
        f"{names[0]} && epl.asnd.sdo.cmd.response==0 && epl.asnd.sdo.cmd.segmentation<2",
        *names,
        options=("-d", f"udp.port=={url.rpartition(':')[2]},epl"),
    )
    ours = list(objects_in(links[url]))
    assert [each[1:3] for each in ours if each[0] == "request"] == [
        (int(index, 16), int(sub, 16)) for index, sub in rows
    ]
    assert ("reply", 0x9130, 2, 1234) in [each[:4] for each in ours]


async def test_ethercat(tmp_path):
    tool("tshark")
    path = tmp_path / "ecat.pcapng"
    async with simulated(tmp_path, "ethercat", PLAIN, None) as simulator:
        inside = (sys.executable, "-c", ENTER, simulator.url.partition("=")[2])

        def mark(text):
            subprocess.run([*inside, sys.executable, "-c", MARK, text.decode()], check=True)

        async with recording(path, "ecat0", mark, inside):
            await converse(simulator, simulator.url)
    link = decode(tmp_path, path.read_bytes()).link
    assert (link["url"], link["addresses"]) == ("ethercat://ecat0", [1, 2])
    coe = [f"ecat_mailbox.coe.{name}" for name in ("sdoreq", "sdoidx", "sdosub", "sdodata")]
    rows = await fields(path, f"{coe[1]} && ecat.cnt>0", *coe)
    theirs = [
        (
            "request" if asks else "reply",
            int(index, 16),
            int(sub, 16),
            int(data, 16) if data else None,
        )
        for asks, index, sub, data in rows
    ]
    assert [each[:4] for each in objects_in(link) if "abort" not in each[4]] == theirs
    assert ("reply", 0x9130, 2, 1234) in theirs
    texts = "\n".join(frame["text"] for frame in link["frames"])
    assert texts.count("which completes 2000h/0: 700 bytes") == 2
    assert "no such object (abort 06020000h)" in texts and "emergency 5030h" in texts
