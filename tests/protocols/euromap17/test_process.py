"""`opcua-bridge run` as a process, between a client and a device scripted in literal bytes."""

import re

import pytest
from asyncua import ua

from tests.euromap.e17.test_frames import framed
from tests.protocols.euromap17.rig import config, serve
from tests.support.bridge import node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

ENQ, ACK, NAK = b"\x05", b"\x06", b"\x15"
ASK_DI, ASK_SA = b"100000DI        \x05", b"100000SA\x05"
WRITE_SA = b"100000SA00220.00"  # 12.4
ANSWERS = {
    ASK_DI: framed(b"100000DI        000" + b"10105900001100011000000000000\x03"),  # 12.1
    b"100000DM        \x05": framed(b"100000DM        000SAPVMW\x03"),
    b"100000FF\x05": framed(b"100000FF00000000\x03"),
    b"100000UN\x05": framed(b"100000UN00000000\x03"),
    b"100000PV\x05": framed(b"100000PV-0005.30\x03"),
    b"100000MW\x05": framed(b"100000MW00000000\x03"),
    b"100000MW00000004": ACK,
    ASK_SA: framed(b"100000SA    80.5\x03"),
    WRITE_SA: ACK,
}
SERVER = (
    "server: {listen: '127.0.0.1:0', security: [none], anonymous: engineer}\ncompanions: false\n"
)


async def test_a_client_reads_and_writes_but_cannot_start_a_robot_in_the_device_s_place(tmp_path):
    answers, taken = dict(ANSWERS), []

    async def one_buffer(reader, writer):
        """Each request gets ENQ first, and its answer only if it comes again next."""
        buffer, received = None, b""
        while data := await reader.read(100):
            received += data
            while match := re.search(rb"\x04\x02([^\x03]*)\x03.", received, re.DOTALL):
                request, received = match[1], received[match.end() :]
                assert match[0] == b"\x04" + framed(request + b"\x03")
                reply = answers.get(request, NAK) if request == buffer else ENQ
                buffer = request if reply == ENQ else None
                writer.write(reply)
                if reply == ACK:
                    taken.append(request)
                    answers[ASK_SA] = framed(b"100000SA00220,00\x03")

    async with await serve(one_buffer) as host:
        text = config(host.url, {"tcu": {"address": 10, "poll": 1000}}) + SERVER
        async with (
            started("run", write_config(tmp_path, text)) as bridge,
            patient_client(await bridge.server_url()) as client,
        ):

            async def shows(mnemonic, value):
                async def good():
                    point = node(client, f"tcu.Parameters.{mnemonic}")
                    found = await point.read_data_value(raise_on_bad_status=False)
                    return found.StatusCode.is_good() and found.Value.Value == value

                await eventually(good)

            await shows("PV", -5.3)
            await shows("SA", 80.5)
            await shows("MW", 0)
            await node(client, "tcu.Parameters.SA").write_value(220.0)
            await shows("SA", 220)

            answers[ASK_DI] = framed(b"100000DI        000" + b"30105900001100011000000000000\x03")
            with pytest.raises(ua.uaerrors.BadInvalidState):
                await node(client, "tcu.Parameters.MW").write_value(4)
            await bridge.says("another device answers as tcu")
            assert taken == [WRITE_SA]
