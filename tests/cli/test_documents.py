"""`run` against peers that know only literal bytes: no code of ours is on the other end."""

from functools import reduce
from operator import xor

from asyncua import ua

from euromap.link import serve_pty, serve_tcp
from tests.support.bridge import node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

EOT, ENQ, ACK, NAK = b"\x04", b"\x05", b"\x06", b"\x15"


def frame(text):
    return b"\x02" + text + b"\x03" + bytes([reduce(xor, text + b"\x03")])


class Controller:
    """EUROMAP 17 12.1 to 12.4: Piovan's temperature controller at address 10."""

    SET_220 = frame(b"100000SA00220.00")

    def __init__(self):
        self.heard = []
        self.script = {
            frame(b"100000DI        " + ENQ): frame(
                b"100000DI        000" + b"101059000011" + b"00011000000000000"
            ),
            frame(b"100000DM        " + ENQ): frame(b"100000DM        000SAPVSW"),
            frame(b"100000FF" + ENQ): frame(b"100000FF00000000"),
            frame(b"100000UN" + ENQ): frame(b"100000UN00000000"),
            frame(b"100000SA" + ENQ): frame(b"100000SA00180.00"),
            frame(b"100000PV" + ENQ): frame(b"100000PV005-3000"),
            frame(b"100000SW" + ENQ): frame(b"100000SW00000001"),
            self.SET_220: ACK,
        }

    async def __call__(self, reader, writer):
        while True:
            await reader.readuntil(b"\x02")
            request = b"\x02" + await reader.readuntil(b"\x03") + await reader.readexactly(1)
            self.heard.append(request)
            if request == self.SET_220:
                self.script[frame(b"100000SA" + ENQ)] = frame(b"100000SA00220.00")
            writer.write(self.script.get(request, NAK))


class Machine:
    """Netstal 4.1 to 4.11, behind a 16-bit length."""

    JOB = b"      J-1001" + b"        P-42" + b"        DS-7"

    def __init__(self):
        self.heard = []
        self.script = {
            b"01000": b"01100000",
            b"01001": b"01101"
            + b"13"
            + b"011"
            + b"    2009018101"
            + b" "
            + b"      ELION-1750-530",
            b"01003": b"01103" + b"       J-999" + b"         P-1" + b"        DS-1",
            b"01005": b"01105" + b"000000000001" + b"000000050000",
            b"01006": b"01106" + b"000000000000" + b"000000001234" + b"000007" + b"001250" + b"004",
            b"01008": b"01108" + b"300",
            b"01009": b"01109" + b"2",
            b"01010": b"01110" + b" " * 36,
            b"01011": b"01111" + b"        4711",
            b"01002" + self.JOB: b"01102" + b"1",
        }

    async def __call__(self, reader, writer):
        while True:
            request = await reader.readexactly(int.from_bytes(await reader.readexactly(2)))
            self.heard.append(request)
            if request == b"01002" + self.JOB:
                self.script[b"01003"] = b"01103" + self.JOB
            reply = self.script.get(request, b"01198" + request[2:5])
            writer.write(len(reply).to_bytes(2) + reply)


async def test_a_client_sees_the_documents_devices_sets_220_and_loads_a_job(tmp_path):
    controller, machine = Controller(), Machine()
    async with await serve_pty(controller) as line, await serve_tcp(machine) as hall:
        config = write_config(
            tmp_path,
            f"""
            server: {{listen: "127.0.0.1:0", security: [none], anonymous: operator}}
            links:
              bus1:
                protocol: euromap17
                url: {line.url}
                parity: none
                devices:
                  tcu1: {{address: 10, writable: true}}
              hall1:
                protocol: euromap15
                url: {hall.url}
                framing: length16
                devices:
                  imm1: {{address: 1, writable: true}}
            """,
        )
        async with started("run", config) as bridge:
            async with patient_client(await bridge.server_url()) as client:
                await operate(client, controller, machine)
            assert await bridge.stop() == 0
    assert "Traceback" not in bridge.output


async def operate(client, controller, machine):
    async def good(path):
        async def read():
            value = await node(client, path).read_data_value(raise_on_bad_status=False)
            return value.StatusCode.is_good() and value

        value = await eventually(read)
        assert value.SourceTimestamp and value.ServerTimestamp
        return value.Value.Value

    expected = {
        "tcu1.Identification.DeviceType": 101,
        "tcu1.Identification.ManufacturerCode": 59,
        "tcu1.Parameters.SA": 180.0,
        "tcu1.Parameters.PV": -5.3,
        "tcu1.Parameters.SW": 1,
        "imm1.Identification.Manufacturer": "Netstal",
        "imm1.Identification.MachineCode": "2009018101       ELION-1750-530",
        "imm1.Job.JobNumber": "J-999",
        "imm1.Job.PartsInLot": 1234,
        "imm1.Job.CycleTime": 12.5,
        "imm1.Status.Mode": 2,
    }
    assert {path: await good(path) for path in expected} == expected
    unit = await node(client, "tcu1.Parameters.SA").get_child("0:EngineeringUnits")
    assert (await unit.read_value()).DisplayName.Text == "°C"

    await node(client, "tcu1.Parameters.SA").write_value(220, ua.VariantType.Int32)
    assert controller.heard.count(controller.SET_220) == 1
    assert await good("tcu1.Parameters.SA") == 220.0

    await node(client, "imm1").call_method(node(client, "imm1.LoadJob"), "J-1001", "P-42", "DS-7")
    assert machine.heard.count(b"01002" + machine.JOB) == 1
    assert await good("imm1.Job.JobNumber") == "J-1001"
