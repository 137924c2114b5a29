"""`opcua-bridge run` against a VARAN client that is scripted in the bytes of EUROMAP 75-3."""

import asyncio
import mmap
from contextlib import asynccontextmanager

import pytest
import yaml
from asyncua import ua

from tests.protocols.euromap75.rig import config
from tests.support.bridge import OPEN_SERVER, node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

# 2.2: the start and the length of the RPDO, the TPDO, the RSDO and the TSDO
TABLE = bytes.fromhex("1000 0700  2000 0900  3000 2000  5000 2000")
RPDO, TPDO, RSDO, TSDO = 0x10, 0x20, 0x30, 0x50
# 2.4, after the counter: mapping 0, one channel, its status word, and the value 1234
INPUTS = bytes.fromhex("00 01 0000 d2040000")
# By channel and ID, as in bytes 3 to 5 of a request
OBJECTS = {
    "00 e061": "01",
    "01 5061": "0000",
    "01 6061": "0400",
    "01 e361": "02",
    "01 1061": "09",
    "01 e161": "02021000",  # 2.4.5
    "01 e461": "01 00021000 02 00000000 88130000 00000000 204e0000",  # 2.4.6
}


@asynccontextmanager
async def client_image(path):
    """Yields the memory, and each write request without its counter."""
    path.write_bytes(TABLE.ljust(0x70, b"\0"))
    objects = {bytes.fromhex(key): bytes.fromhex(data) for key, data in OBJECTS.items()}
    writes = []

    def answer(request):
        opcode, key, data = request[2], request[3:6], b""
        if key not in objects:
            opcode, data = opcode | 0x10, b"\1\0"  # 2.4.8
        elif opcode == 2:
            objects[key] = request[8 : 8 + request[1]]
            writes.append(request[1:8] + objects[key])
        else:
            data = objects[key]
        return bytes([len(data), opcode]) + key + b"\0\0" + data

    async def play(memory):
        while True:
            memory[TPDO + 1 : TPDO + 9] = INPUTS
            memory[TPDO] = 0x40 | (memory[TPDO] + 1) % 64
            if (counter := memory[RSDO]) != memory[TSDO]:
                response = answer(memory[RSDO:TSDO])
                memory[TSDO + 1 : TSDO + 1 + len(response)] = response
                memory[TSDO] = counter
            await asyncio.sleep(0.003)

    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        playing = asyncio.create_task(play(memory))
        try:
            yield memory, writes
        finally:
            playing.cancel()


async def test_a_client_reads_a_value_and_writes_the_sensor_type(tmp_path):
    text = config(f"varan://{tmp_path}/image", poll=1)
    text += yaml.safe_dump({"server": OPEN_SERVER, "companions": False})
    async with (
        client_image(tmp_path / "image") as (memory, writes),
        started("run", write_config(tmp_path, text)) as bridge,
        patient_client(await bridge.server_url()) as client,
    ):

        async def read(path):
            reading = await node(client, f"amp1.Channels.01.{path}").read_data_value(False)
            return reading.Value.Value

        assert await eventually(lambda: read("Value")) == 1234
        assert (await read("Type"), await read("SpanEnd")) == (0x00100202, 20000)
        await node(client, "amp1.Channels.01.SensorType").write_value(1)
        assert await read("SensorType") == 1
        with pytest.raises(ua.uaerrors.BadOutOfRange):
            await node(client, "amp1.Channels.01.Span").write_value(256)
        assert writes == [bytes.fromhex("01 02 01 1061 0000 01")]  # 2.4.7
        await eventually(lambda: memory[RPDO + 1 : RPDO + 7] == bytes.fromhex("00 01 0400 02 01"))
