"""EtherCAT segments and devices that differ from the usual amplifier, and yet are legal."""

import math
import struct

import pytest

from euromap.e75.ethercat.retries import Retries
from euromap.e75.simulator.device import Terminal
from opcua_bridge.model import Quality
from tests.protocols.euromap75.rig import PLAIN, running
from tests.support.plant import eventually
from tests.support.tools import ROOT

EXAMPLE = str(ROOT / "examples/profiles/euromap75-temperature-input.yaml")
OWN = PLAIN._replace(values="own")


def amplifiers(*positions):
    return {f"amp{n}": {"address": at, "writable": True} for n, at in enumerate(positions, 1)}


async def test_terminals_with_less_than_a_byte_leave_the_working_counter_right(tmp_path):
    models = (Terminal(), Terminal(input_bits=4), Terminal(output_bits=4), PLAIN)
    async with running(tmp_path, "ethercat", *models, address=4) as cell:
        await cell.simulator.force(0x9130, 1, bytes.fromhex("d2040000"), position=4)
        await cell.shows("Channels.01.Value", 123.4)
        assert (await cell.write("Channels.01.Span", 2)).quality is Quality.Good
        assert await cell.simulator.changes(4) == [(0x61E3, 1, b"\2")]


async def test_a_slave_may_take_3_s_for_safe_op_and_count_its_outputs_only_in_op(tmp_path):
    model = PLAIN._replace(safe_op_seconds=3, counts_in_safe_op=False)
    async with running(tmp_path, "ethercat", model) as cell:
        await cell.shows("Status.BusState", "OP")
        assert cell.good("Channels.01.Value") == 0


@pytest.mark.parametrize(
    ("absent", "state"), [((0x1C12,), "SAFE-OP"), ((0x1C12, 0x1C13), "OP"), ((0x1C00,), "OP")]
)
async def test_a_slave_without_mapping_objects_has_its_eeproms_mapping(tmp_path, absent, state):
    async with running(tmp_path, "ethercat", PLAIN._replace(absent=absent)) as cell:
        await cell.simulator.force(0x9130, 2, bytes.fromhex("d2040000"))
        await cell.shows("Channels.02.Value", 123.4)
        await cell.shows("Status.BusState", state)
        assert (await cell.write("Channels.01.Span", 2)).quality is Quality.Good
        assert await cell.simulator.changes() == [(0x61E3, 1, b"\2")]


def test_a_slave_that_kept_the_others_waiting_is_not_tried_again_at_once():
    retries = Retries()
    retries.fail()
    assert retries.is_due(others_run=True)
    retries.fail(stalled=True)
    assert (retries.is_due(others_run=True), retries.is_due(others_run=False)) == (False, True)


async def test_a_value_that_is_not_mapped_is_polled(tmp_path):
    async with running(tmp_path, "ethercat", PLAIN._replace(values="unmapped"), wait=False) as cell:
        await cell.simulator.force(0x9130, 1, bytes.fromhex("2efbffff"))
        await cell.shows("Channels.01.Value", -123.4)
        assert cell.point("Channels.01.Samples").quality is Quality.BadNotSupported
        await cell.simulator.force(0x6150, 1, b"\1\0")
        await cell.shows("Channels.01.Value", None, Quality.BadSensorFailure)


@pytest.mark.parametrize("bus", ["ethercat", "powerlink"])
async def test_a_real_value_is_not_scaled_again_and_must_be_a_number(tmp_path, bus):
    async with running(tmp_path, bus, PLAIN._replace(values="real")) as cell:
        await cell.simulator.force(0x6130, 1, bytes.fromhex("0080f6c2"))
        await cell.shows("Channels.01.Value", -123.25)
        assert -123.25 in cell.samples("Channels.01.Samples")
        assert cell.point("Channels.01.RawValue").quality is Quality.BadNotFound
        await cell.simulator.force(0x6130, 1, struct.pack("<f", math.inf))
        await cell.shows("Channels.01.Value", None, Quality.BadSensorFailure)
        assert all(map(math.isfinite, cell.samples("Channels.01.Samples")))


async def test_sdos_work_for_a_slave_that_refuses_safe_op_or_is_no_amplifier(tmp_path):
    models = (PLAIN._replace(safe_op_seconds=math.inf), None)
    async with running(tmp_path, "ethercat", *models, devices=amplifiers(1, 2), wait=False) as cell:
        await cell.fails_with("it refuses SAFE-OP")
        await cell.fails_with("it is no EUROMAP 75 amplifier", "amp2")

        async def name_of(device):
            return (await cell.call(f"{device}.SdoRead", 0x1008, 0)).outputs

        assert await eventually(lambda: name_of("amp1")) == (b"Simulated amplifier",)
        assert await eventually(lambda: name_of("amp2")) == (b"Simulated drive \xb5",)
        assert cell.point("Channels.01.Value").quality.is_bad
        assert all(device.alarms["NoValues"].active for device in cell.plant.devices.values())
        assert (await cell.call("amp2.AlarmBlock.Reset")).quality.is_bad
        assert await cell.simulator.changes(2) == []


@pytest.mark.parametrize("bus", ["ethercat", "powerlink"])
async def test_the_example_profile_finds_the_values_of_a_temperature_input(tmp_path, bus):
    async with running(tmp_path, bus, OWN, profile=EXAMPLE) as cell:
        await cell.simulator.force(0x6010, 0x11, bytes.fromhex("85ff"))
        await cell.shows("Channels.02.Value", -12.3)
        assert cell.good("Channels.02.RawValue") == -123
        assert cell.point("Channels.02.Value").spec.unit == "°C"
        await cell.simulator.force(0x6010, 2, b"\1")
        await cell.shows("Channels.02.Value", -12.3, Quality.UncertainEngineeringUnitsExceeded)
        await cell.simulator.force(0x6010, 7, b"\1")
        await cell.shows("Channels.02.Value", None, Quality.BadSensorFailure)
        assert 50 < cell.good("Channels.01.Value") < 110
        assert (await cell.write("Channels.01.Span", 1)).quality is Quality.BadNotFound


async def test_a_profile_that_does_not_fit_the_device_gives_no_good_value(tmp_path):
    (tmp_path / "amp.yaml").write_text(
        """channels:
          1: {value: 6000h/17, type: uint16, scale: 2, offset: -5}
          2: {value: 6010h/17, type: real32}
          3: {value: 6000h/17, type: int16, status: 6000h/99}
          4: {value: 6020h/17, type: int16}"""
    )
    async with running(tmp_path, "ethercat", OWN, profile="amp.yaml") as cell:
        await cell.simulator.force(0x6000, 17, b"\xff\xff")
        await cell.shows("Channels.01.Value", 2 * 65535 - 5)
        await cell.fails_with("6010h/17 has 16 bits, but its type has 32")
        assert [cell.point(f"Channels.0{n}.Value").quality for n in (2, 3, 4)] == [
            Quality.BadConfigurationError,
            Quality.BadSensorFailure,
            Quality.BadNotFound,
        ]
