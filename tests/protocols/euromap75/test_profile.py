"""The one profile, the same on all three buses."""

import math
import time
from itertools import pairwise

import pytest

from euromap.e75 import Model
from opcua_bridge.model import Quality
from tests.protocols.euromap75.rig import BUSES, COUNTING, PLAIN, mirrored, running, simulated
from tests.support.plant import OBSERVER, OPERATOR, eventually

pytestmark = pytest.mark.parametrize("bus", BUSES)

STALE = Quality.UncertainNoCommunicationLastUsableValue


def raw(value):
    return value.to_bytes(4, "little", signed=True)


async def test_identity_and_channels_are_discovered(tmp_path, bus):
    async with running(tmp_path, bus, PLAIN._replace(thermocouples=(2,))) as cell:
        expected = {
            "Identification.Manufacturer": "Simulated",
            "Identification.DeviceType": 0x00020194,
            "Identification.DeviceName": "Simulated amplifier",
            "Identification.ProductCode": 75,
            "Identification.SerialNumber": "SIM-0001",
            "Identification.CalibrationDate": "2024-01-15",
            "Identification.IpAddress": "192.0.2.1",
            "Identification.MacAddress": "02:00:00:00:75:01",
            "Identification.Channels": 2,
            "Identification.Edition": "2010",
            "Status.ErrorRegister": 0,
            "AlarmBlock.Any": False,
            "Channels.01.Type": 0x00100202,
            "Channels.01.SensorType": 9,
            "Channels.01.Span": 1,
            "Channels.01.SpanEnd": 500.0,
            "Channels.01.SpanList.SensorTypes": (0x00100200, 0x00100200, 2, 2),
            "Channels.01.SpanList.Numbers": (1, 2, 1, 2),
            "Channels.01.SpanList.Ends": (5000, 20000, 20000, 40000),
            "Channels.02.SensorType": 1,
            "Channels.02.SpanEnd": 200.0,
        }
        assert {path: cell.good(path) for path in expected} == expected
        await cell.simulator.force(0x9130, 1, raw(-1234))
        await cell.shows("Channels.01.Value", -123.4)
        assert cell.good("Channels.01.RawValue") == -1234
        value = cell.point("Channels.01.Value").spec
        assert (value.unit, value.limits) == ("bar", (0.0, 500.0))
        assert cell.point("Channels.02.Value").spec.unit == "°C"
        assert cell.point("Channels.03.Value") is None
        assert cell.good("Diagnostics.Requests") > 0
        link = cell.plant.links["cavity"]
        words = [link.describe(record.sent, record.data) for record in link.wire]
        assert any("read 6110h/1 (sensor type)" in text for text in words)
        assert not any("not understood" in text for text in words)


async def test_the_edition_of_2012_works_with_short_words_and_no_optional_object(tmp_path, bus):
    model = PLAIN._replace(edition=2012, word_size=1, optional_objects=False)
    channels = {2: {"unit": "kN", "digits": 3}}
    async with running(tmp_path, bus, model, channels=channels) as cell:
        assert cell.good("Identification.Edition") == "2012"
        assert cell.good("Identification.SerialNumber") == "1"
        for path in ("Identification.Manufacturer", "Identification.Category", "AlarmBlock.Any"):
            assert cell.point(path).quality is Quality.BadNotFound
        for channel in (1, 2):
            await cell.simulator.force(0x9130, channel, raw(1500))
        await cell.shows("Channels.01.Value", 1500.0)
        await cell.shows("Channels.02.Value", 1.5)
        assert [cell.point(f"Channels.0{n}.Value").spec.unit for n in (1, 2)] == ["", "kN"]
        assert (await cell.write("Channels.02.ControlWord", 256)).quality is Quality.BadOutOfRange
        assert (await cell.write("Channels.02.ControlWord", 0x81)).quality is Quality.Good
        assert await cell.simulator.changes() == [(0x6162, 2, b"\x81")]
        assert (await cell.call("AlarmBlock.Reset")).quality is Quality.BadNotFound
        await cell.simulator.force(0x6152, 1, b"\1")
        await cell.shows("Channels.01.Value", None, Quality.BadSensorFailure)


async def test_connecting_changes_no_setting_and_a_write_only_its_own(tmp_path, bus):
    async with simulated(tmp_path, bus) as simulator:
        settings = [(0x6110, 1, b"\x14"), (0x61E3, 2, b"\2"), (0x6160, 2, b"\x05\x80")]
        for setting in settings:
            await simulator.write(*setting)
        async with mirrored(tmp_path, simulator) as cell:
            assert cell.good("Channels.02.ControlWord") == 0x8005
            assert (await cell.write("Channels.01.Span", 2)).quality is Quality.Good
            assert cell.good("Channels.01.Span") == 2
            assert cell.good("Channels.01.SpanEnd") == 2000.0
            assert (await cell.write("Channels.01.Span", 7)).quality.is_bad
            await cell.flowing()
            assert cell.good("Channels.01.Span") == 2
        assert await simulator.read(0x61E3, 1) == b"\2"
        assert (await simulator.changes())[:4] == [*settings, (0x61E3, 1, b"\2")]
        assert {change[:2] for change in (await simulator.changes())[4:]} <= {(0x61E3, 1)}


async def test_a_device_that_is_not_writable_is_only_read(tmp_path, bus):
    async with running(tmp_path, bus, writable=False) as cell:
        assert (await cell.write("Channels.01.Span", 2)).quality is Quality.BadNotWritable
        assert (await cell.call("SdoWrite", 0x2000, 0, b"x")).quality is Quality.BadNotExecutable
        assert (await cell.call("AlarmBlock.Reset")).quality is Quality.BadNotExecutable
        assert (await cell.call("SdoRead", 0x61E0, 0, caller=OBSERVER)).outputs == (b"\2",)
        await cell.simulator.write(0x61E3, 1, b"\2")
        await cell.shows("Channels.01.Span", 2)
        assert await cell.simulator.changes() == [(0x61E3, 1, b"\2")]


async def test_a_profile_names_the_bits_and_an_operator_sets_one(tmp_path, bus):
    (tmp_path / "amp.yaml").write_text(
        "control_bits: {0: Operate, 9: Filter}\nstatus_bits: {4: Broken}\n"
        "invalid_bits: 4\nalarm_bits: []\n"
    )
    async with running(tmp_path, bus, profile="amp.yaml") as cell:
        for path, value in (("Operate", True), ("Filter", True), ("Operate", False)):
            outcome = await cell.write(f"Channels.01.ControlWord.{path}", value, OPERATOR)
            assert outcome.quality is Quality.Good
        assert cell.good("Channels.01.ControlWord") == 0x0200
        assert cell.good("Channels.01.ControlWord.Filter") is True
        outcome = await cell.write("Channels.01.SensorType", 1, OPERATOR)
        assert outcome.quality is Quality.BadUserAccessDenied
        await cell.simulator.force(0x6150, 1, b"\x01\0")
        await cell.shows("Channels.01.StatusWord", 1)
        assert cell.good("Channels.01.Value") == 0
        await cell.simulator.force(0x6150, 1, b"\x10\0")
        await cell.shows("Channels.01.Value", None, Quality.BadSensorFailure)
        assert cell.good("Channels.01.StatusWord.Broken") is True


async def test_no_sample_is_scaled_by_another_sensor_type(tmp_path, bus):
    async with running(tmp_path, bus) as cell:
        assert (await cell.write("Channels.01.SensorType", 1)).quality is Quality.Good
        await eventually(lambda: any(cell.samples("Channels.01.Samples")))
        # A mould at rest has 0 bar and some 61 °C, which the old digits would make 610.
        assert all(v == 0 or 60 < v < 62 for v in cell.samples("Channels.01.Samples"))
        for path in ("Value", "Samples", "LastShot.Peak"):
            assert cell.point(f"Channels.01.{path}").spec.unit == "°C"


async def test_status_bits_set_the_quality_and_raise_alarms(tmp_path, bus):
    async with running(tmp_path, bus) as cell:
        simulator, alarms = cell.simulator, cell.plant.devices["amp1"].alarms
        await simulator.force(0x6150, 1, b"\2\0")
        await cell.shows("Channels.01.Value", 0, Quality.UncertainEngineeringUnitsExceeded)
        await cell.shows("AlarmBlock.Any", True)
        assert alarms["Channel01-OverRange"].active
        assert alarms["AlarmBlock"].active
        await simulator.force(0x6150, 2, b"\1\0")
        await cell.shows("Channels.02.RawValue", None, Quality.BadSensorFailure)
        await cell.shows("AlarmBlock.All", True)
        await eventually(lambda: math.isnan(cell.point("Channels.02.Samples").value[-1]))
        for channel in (1, 2):
            await simulator.force(0x6150, channel, None)
        await eventually(lambda: not alarms["Channel01-OverRange"].active)
        assert cell.good("AlarmBlock.Any") is True
        assert (await cell.call("AlarmBlock.Reset")).quality is Quality.Good
        await eventually(lambda: not alarms["AlarmBlock"].active)

        await simulator.force(0x9130, 2, raw(77))
        assert (await cell.call("AlarmBlock.Snapshot")).quality is Quality.Good
        assert await simulator.read(0x2001, 2) == raw(77)

        await simulator.force(0x1001, 0, b"\x09")
        await cell.shows("Status.ErrorRegister.Temperature", True)
        assert "Generic, Temperature" in alarms["DeviceError"].message


async def test_sdos_reach_any_object_and_aborts_become_statuses(tmp_path, bus):
    async with running(tmp_path, bus) as cell:
        data = bytes(n % 251 for n in range(255 if bus == "varan" else 3000))
        assert (await cell.call("SdoWrite", 0x2000, 0, data)).quality is Quality.Good
        assert (await cell.call("SdoRead", 0x2000, 0)).outputs == (data,)
        # An output, which the next cycle must not undo.
        assert (await cell.call("SdoWrite", 0x61E3, 2, b"\2")).quality is Quality.Good
        assert cell.good("Channels.02.Span") == 2
        await cell.flowing()
        assert await cell.simulator.read(0x61E3, 2) == b"\2"
        for call, quality in {
            ("SdoRead", 0x5555, 0): Quality.BadNotFound,
            ("SdoRead", 0x9130, 3): Quality.BadNotFound,
            ("SdoWrite", 0x9130, 1, b"1234"): Quality.BadNotWritable,
            ("SdoWrite", 0x61E3, 1, b"12"): Quality.BadTypeMismatch,
            ("SdoWrite", 0x2000, 0, b""): Quality.BadOutOfRange,
            ("SdoWrite", 0x2000, 0, bytes(65537)): Quality.BadOutOfRange,
        }.items():
            assert (await cell.call(*call)).quality is quality, call[:3]
        if bus != "varan":  # which has only the codes above
            for code, quality in {
                0x06010001: Quality.BadNotReadable,
                0x06010000: Quality.BadNotSupported,
                0x06090031: Quality.BadOutOfRange,
                0x05040000: Quality.BadTimeout,
                0x08000022: Quality.BadCommunicationError,
            }.items():
                await cell.simulator.force(0x2000, 0, code)
                outcome = await cell.call("SdoRead", 0x2000, 0)
                assert (outcome.quality, f"{code:08X}h" in outcome.message) == (quality, True)


async def test_a_late_reply_is_not_taken_for_the_next_request(tmp_path, bus):
    async with running(tmp_path, bus, link={"timeout": 1}, poll=60) as cell:
        for channel in (1, 2):
            await cell.simulator.force(0x2001, channel, raw(channel))
        await cell.simulator.delay(0x2001, 1, 1.3)
        assert (await cell.call("SdoRead", 0x2001, 1)).quality is Quality.BadTimeout
        assert (await cell.call("SdoRead", 0x2001, 2)).outputs == (raw(2),)
        await eventually(lambda: cell.good("Diagnostics.Timeouts"))


async def test_blocks_hold_every_sample_and_account_for_every_cycle(tmp_path, bus):
    began = time.time()
    async with running(tmp_path, bus, COUNTING, poll=60) as cell:
        await eventually(lambda: len(cell.blocks("Channels.01.Samples")) >= 8)
        blocks, samples = cell.blocks("Channels.01.Samples"), cell.samples("Channels.01.Samples")
        assert len(samples) == cell.good("Diagnostics.Cycles")
        assert sum(block[2] for block in blocks) == cell.good("Diagnostics.MissedCycles")
        assert all(earlier < later for earlier, later in pairwise(samples))
        assert began < blocks[0][0] < time.time()
        assert cell.point("Channels.01.Samples").source_time == blocks[-1][0]
        for (start, period, _, *before), (next_start, _, missed, *values) in pairwise(blocks):
            assert period == 0.01
            gap = round((next_start - start) / period) - len(before)
            assert missed == gap + sum(map(math.isnan, values))


async def test_the_last_shot_has_its_curve_and_peak(tmp_path, bus):
    model = Model(channels=2, thermocouples=(2,), shot_seconds=0.8)
    shot = {"channel": 1, "before": 0.05, "after": 0.05}
    async with running(tmp_path, bus, model, shot=shot) as cell:

        def whole_shot():
            missing = cell.point("Channels.01.LastShot.Missing").value
            return (
                missing is not None
                and missing < 25
                and cell.good("Channels.01.LastShot.Peak") > 300
            )

        await eventually(whole_shot, 60)
        curve, peak, at, period, start = (
            cell.good(f"Channels.01.LastShot.{name}")
            for name in ("Curve", "Peak", "PeakTime", "Period", "StartTime")
        )
        assert peak == curve[round(at / period)] == max(v for v in curve if not math.isnan(v))
        assert curve[-1] < 10 or math.isnan(curve[-1])
        assert cell.point("Channels.01.LastShot.Curve").source_time == pytest.approx(
            start.timestamp(), abs=1e-5
        )
        assert len(cell.good("Channels.02.LastShot.Curve")) == len(curve)
        assert 80 < cell.good("Channels.02.LastShot.Peak") < 100


async def test_a_pulled_cable_leaves_nothing_good_and_no_write_arrives_later(tmp_path, bus):
    async with running(tmp_path, bus, link={"timeout": 0.5}, poll=60) as cell:
        await cell.simulator.unplug()
        outcome = await cell.write("Channels.01.Span", 2, timeout=0.3)
        assert outcome.quality.is_bad
        await cell.shows("Diagnostics.Online", False)
        good = {p.path for p in cell.plant.devices["amp1"].points.values() if not p.quality}
        assert all(path.startswith(("Diagnostics.", "AlarmSummary.")) for path in good), good
        assert cell.point("Channels.01.Value").quality in (STALE, Quality.BadNoCommunication)
        assert (await cell.call("SdoRead", 0x1000, 0)).quality is Quality.BadNoCommunication
        await cell.simulator.plug()
        await cell.flowing()
        await cell.shows("Channels.01.Span", 1)
        assert await cell.simulator.changes() == []
        assert max(block[2] for block in cell.blocks("Channels.01.Samples")) >= 40


async def test_nodes_exist_from_the_next_start_on_and_follow_the_device(tmp_path, bus):
    async with running(tmp_path, bus) as cell:
        assert cell.good("Channels.02.Value") == 0
    (tmp_path / "image").unlink(missing_ok=True)
    async with simulated(tmp_path, bus, PLAIN._replace(channels=1)) as simulator:
        await simulator.unplug()
        async with mirrored(tmp_path, simulator, wait=False, link={"timeout": 0.3}) as cell:
            value = cell.point("Channels.02.Value")
            assert (value.quality, value.spec.unit) == (Quality.BadWaitingForInitialData, "bar")
            await simulator.plug()
            await cell.flowing()
            assert cell.point("Channels.02.Value") is None
