"""A listening link, on a line that a test writes byte by byte."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest
import serial
import yaml

from euromap import LinkDown
from euromap.e17 import Extension, Identification
from euromap.e17.frames import Block, BlockEnquiry, Enquiry, Header, Values, encode
from euromap.e17.simulator import Simulator
from euromap.link import LineSettings, Link
from opcua_bridge.model import EventKind, Kind, Quality
from opcua_bridge.runtime.config import load_config
from tests.euromap.e17.test_follower import ACK, DOWNLOAD, EOT, NAK, PROGRAM, UPLOAD, receipt
from tests.protocols.euromap17.rig import Rig, serve
from tests.support.plant import eventually, running_core, write_config
from tests.support.ports import free_port

pytestmark = pytest.mark.usefixtures("virtual_clock")

STALE, WRITTEN = Quality.UncertainNoCommunicationLastUsableValue, Quality.UncertainLastUsableValue
DEVICES = {"tcu": {"address": 10, "type": 101}, "robot": {"address": 30, "type": 301}}
SA, PV = "tcu.Parameters.SA", "tcu.Parameters.PV"


def config(url, devices=DEVICES, **keys):
    link = {"protocol": "euromap17", "mode": "listen", "url": url, "parity": "none"}
    return yaml.safe_dump({"links": {"bus": link | {"devices": devices} | keys}})


def ask(mnemonic, address=10, channel=0):
    return EOT + encode(Enquiry(Header(address, mnemonic, channel, channel)))


def values(mnemonic, value, address=10, channel=0):
    return encode(Values(Header(address, mnemonic, channel, channel), (f"{value:0>8}",)))


def read(mnemonic, value, *where):
    return ask(mnemonic, *where) + values(mnemonic, value, *where) + EOT


def write(mnemonic, value, answer=ACK, address=10):
    return EOT + values(mnemonic, value, address) + answer + EOT


def upload(mnemonic, data, address=10):
    header = Header(address, mnemonic)
    block = Block(header, "", 0, data, True)
    return EOT + encode(BlockEnquiry(header)) + encode(block) + receipt(0) + EOT


class Wire(Rig):
    async def play(self, *pieces, then=0.3):
        for piece in pieces:
            self.line._spread(piece)
            await asyncio.sleep(then)

    def shows(self, id_):
        return self[id_].value, self[id_].quality

    def changes(self):
        events = self.events.of(EventKind.ParameterChange)
        return [(each.fields["OldValue"], each.fields["NewValue"]) for each in events]


@asynccontextmanager
async def listening(directory, devices=DEVICES):
    line = Simulator([])
    async with (
        await serve(line.overhear) as host,
        running_core(directory, config(host.url, devices)) as core,
    ):
        await eventually(lambda: core.plant.links["bus"].connected)
        yield Wire(core, host, line)
    assert line.sent_by_listeners == 0


@pytest.fixture
async def wire(tmp_path):
    async with listening(tmp_path) as rig:
        yield rig


async def test_the_link_itself_refuses_to_send_and_keeps_rts_off(transport, monkeypatch):
    line, states = Simulator([]), []
    # A pty has no modem lines.
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda port: None)
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: states.append(port.rts))
    async with (
        await serve(line.overhear, transport) as host,
        Link(host.url, LineSettings(parity="none", listen_only=True)) as link,
    ):
        with pytest.raises(LinkDown, match="only listens"):
            link.send(b"x")
        await link.receive(0.05)
    assert line.sent_by_listeners == 0 and states == [False] * (transport == "pty")


@pytest.mark.parametrize(
    "key", [{"writable": True}, {"remote_start": True}, {"on_request": {"upload": "A"}}]
)
def test_a_key_that_would_transmit_is_a_mistake(tmp_path, key):
    path = write_config(tmp_path, config("/dev/ttyUSB0", {"tcu": {"address": 1} | key}))
    with pytest.raises(Exception, match=rf"tcu\.{next(iter(key))}.*never transmits"):
        load_config(path)


async def test_nothing_that_needs_the_device_can_be_asked(wire):
    await wire.play(read("SA", 80), read("MW", 0, 30))
    assert await wire.write(SA, 90) is Quality.BadNotWritable
    assert await wire.write("robot.Parameters.MW.StartCycle", True) is Quality.BadNotWritable
    for method, *inputs in (
        ("tcu.DataSets.StartUpload", "A"),
        ("tcu.DataSets.StartDownload", "A"),
        ("robot.Programs.Store", "A"),
        ("robot.MouldChange.StartCycle",),
        ("robot.ReadErrorText",),
    ):
        assert (await wire.call(method, *inputs)).quality is Quality.BadNotExecutable
    assert (await wire.call("tcu.DataSets.List")).quality is Quality.Good


async def test_a_write_counts_with_its_ack_and_a_change_is_an_event(wire):
    await wire.play(read("SA", 80), write("SA", 999, NAK))
    assert wire.shows(SA) == (80, Quality.Good)
    await wire.play(write("SA", 90), write("SA", "90.0"))
    assert wire.shows(SA) == (90, Quality.Good)
    await wire.play(write("SA", 95, b""))
    assert wire.shows(SA) == (90, WRITTEN)
    assert wire.changes() == [("80", "90")]
    await wire.play(read("SA", 95))  # only the ACK was lost
    assert wire.changes() == [("80", "90"), ("90", "95")]


async def test_an_ack_that_may_be_another_writes_gives_no_good_value(wire):
    await wire.play(read("SA", 80), write("MW", 1, b"", 30), write("SA", 90))
    assert wire.shows(SA) == (90, WRITTEN) and not wire.changes()


async def test_a_setpoint_that_is_only_written_keeps_its_time_and_says_so(wire):
    at = time.time()
    await wire.play(write("SA", 220))
    await wire.play(*[read("PV", 219)] * 10, then=1)
    assert wire.shows(SA) == (220, WRITTEN) and wire.shows(PV) == (219, Quality.Good)
    await asyncio.sleep(20)
    assert wire.shows(SA) == (220, WRITTEN) and wire[SA].source_time == pytest.approx(at, abs=0.2)
    assert wire.shows(PV) == (None, Quality.BadNoCommunication)
    assert "silent" in wire["tcu.Diagnostics.LastError"].value
    await wire.play(*[ask("PV")] * 5)
    assert wire.shows(SA) == (None, Quality.BadNoCommunication)


async def test_a_value_ages_by_the_period_of_its_own_requests(wire):
    for second in range(25):
        await wire.play(read("PV", 1) + (read("SA", 2) if second % 8 == 0 else b""), then=1)
    await asyncio.sleep(4)
    assert (wire[PV].quality, wire[SA].quality) == (STALE, Quality.Good)
    await wire.play(read("PV", 1), then=4)  # one pause is no period
    assert wire[PV].quality is STALE
    await wire.play(*[read("PV", 1)] * 17, then=1)
    assert (wire[PV].quality, wire[SA].quality) == (Quality.Good, STALE)


async def test_bytes_that_waited_for_a_stalled_bridge_are_not_fresh(wire, monkeypatch):
    await wire.play(read("PV", 1))
    wire.line._spread(read("PV", 2))
    for name in ("monotonic", "time"):
        clock = getattr(time, name)
        monkeypatch.setattr(time, name, lambda clock=clock: clock() + 8)
    await asyncio.sleep(0.3)
    assert wire.shows(PV) == (2, STALE)
    await wire.play(read("PV", 3))
    assert wire.shows(PV) == (3, Quality.Good)
    monkeypatch.undo()


async def test_requests_without_a_reply_count_against_that_device(wire):
    await wire.play(read("PV", 1), *[ask("ZZ")] * 4, read("PV", 1))
    assert not wire.plant.devices["tcu"].alarms and wire["tcu.Parameters.ZZ"] is None
    await wire.play(*[ask("PV") + read("SW", 0, 30)] * 4)
    tcu, robot = map(wire.plant.devices.get, DEVICES)
    assert tcu.alarms["Offline"].active and wire[PV].quality is STALE and robot.online
    assert [wire[f"{name}.Diagnostics.Timeouts"].value for name in DEVICES] == [8, 0]


async def test_what_a_device_says_of_itself_is_used_and_stored(tmp_path):
    devices, zone = {"hot": {"address": 10}}, "hot.Channels.02.SA"
    async with listening(tmp_path, devices) as wire:
        await wire.play(read("SA", 230, 10, 2), read("XH", 7))
        assert wire[zone].spec.unit == ""
        await wire.play(
            upload("DI", Identification(101, 0, 2, 1).pack()),
            upload("DE", Extension("XH", "h", None, "Hours").pack()),
            upload("CN", b"0102"),
        )
        assert wire.shows(zone) == (230, Quality.Good) and wire[zone].spec.unit == "°C"
        assert wire.shows("hot.Identification.DeviceType") == (101, Quality.Good)
        await wire.play(write("UN", 1))
        assert wire[zone].quality.is_bad
        await wire.play(read("SA", 446, 10, 2), upload("CN", b"01"))
        assert wire[zone].quality is Quality.BadNotFound
    async with listening(tmp_path, devices) as wire:
        assert (wire[zone].spec.unit, wire["hot.Parameters.XH"].spec.unit) == ("°F", "h")
        assert wire.plant.devices["hot"].kind is Kind.hot_runner
        await wire.play(read("XH", 8))
        assert wire.shows("hot.Identification.DeviceType") == (101, WRITTEN)
        await wire.play(upload("DI", Identification(301).pack()))
        assert wire.plant.devices["hot"].alarms["Replaced"].active
        assert wire["hot.Parameters.XH"].quality.is_bad


async def test_an_error_bit_is_an_alarm_and_its_text_is_shown(wire):
    await wire.play(read("SW", 2, 30), upload("UE", b"Gripper open", 30))
    alarm = wire.plant.devices["robot"].alarms["Parameters_SW_Error1"]
    assert alarm.active and wire.shows("robot.ErrorText") == ("Gripper open", Quality.Good)
    await wire.play(read("SW", 0, 30))
    assert not alarm.active and wire["robot.ErrorText"].value == ""


@pytest.mark.parametrize("transfer", [UPLOAD, DOWNLOAD], ids=["upload", "download"])
async def test_a_program_that_is_heard_whole_is_a_data_set(wire, transfer):
    await wire.play(transfer[:200] + transfer[201:])
    assert (await wire.call("robot.DataSets.List")).outputs == ([],)
    await wire.play(transfer)
    await wire.good("robot.DataSets.State", "Done")
    assert (await wire.call("robot.DataSets.Get", "CAP28")).outputs == (PROGRAM,)


async def test_the_wire_monitor_shows_one_exchange_a_line(wire):
    await wire.play(read("PV", 1) + write("SA", 2))
    link = wire.plant.links["bus"]
    assert [(each.sent, link.describe(each.sent, each.data)) for each in link.wire] == [
        (False, "read PV of address 10; PV of address 10 = 00000001"),
        (False, "write SA of address 10 = 00000002; ACK (accepted)"),
    ]


async def test_an_idle_close_joins_no_ack_to_a_write_before_it(wire):
    await wire.play(read("SA", 80), EOT + values("SA", 90), then=0.6)
    await wire.host.cut()
    await eventually(lambda: wire.plant.links["bus"].counters["idle_reconnects"])
    await wire.play(ACK, read("PV", 5))
    assert wire.shows(SA) == (80, STALE) and wire.shows(PV) == (5, Quality.Good)
    assert not wire.plant.devices["tcu"].alarms


async def test_a_device_server_that_dials_in_and_greets_gets_no_byte(tmp_path):
    port = free_port()
    url = f"tcp-listen://127.0.0.1:{port}?peer=127.0.0.1"
    async with running_core(tmp_path, config(url)) as core:
        await asyncio.sleep(1)
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"\r\nser2net port 2000 device /dev/ttyS0 [9600 N81]\r\n")
        await asyncio.sleep(20)
        writer.write(read("PV", 5))
        await Rig(core).good(PV, 5)
    assert await reader.read() == b""
    writer.close()
