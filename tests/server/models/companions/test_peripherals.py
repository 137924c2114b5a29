"""EUROMAP 82 and DI, on simulated EUROMAP 17 devices."""

from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from euromap.e17.simulator import HandlingDevice, Simulator, TemperatureController
from euromap.link import serve_tcp
from tests.server.models.companions.support import Type, refused, viewing
from tests.support.plant import eventually

CONFIRMED = """
parameters:
  SA: {limits: [10, 300]}
  SB: {assumed: false}
  PV: {assumed: false}
  SW: {bits: {0: {name: Running, meaning: running}, 1: {name: Hot, meaning: error, error: true}}}
  MW:
    bits:
      0: {name: Power, meaning: switched_on}
      1: {name: Second, meaning: use_second_setpoint}
"""
GUESSED = "parameters: {MW: {bits: {0: {name: Power, meaning: switched_on, assumed: true}}}}"


@pytest.fixture
def bus(tmp_path, certificates):
    @asynccontextmanager
    async def bus(simulated, profile=None, role="engineer", **settings):
        device = {"address": 10, "poll": 0.05, "slow_poll": 0.05, "writable": True} | settings
        if profile:
            (tmp_path / "profile.yaml").write_text(profile)
            device["profile"] = "profile.yaml"
        async with await serve_tcp(Simulator([simulated]).handle) as host:
            link = {"protocol": "euromap17", "url": host.url, "devices": {"unit": device}}
            async with viewing(tmp_path, certificates, link, role) as mes:
                if simulated.powered:
                    await eventually(lambda: has_words(mes.model))
                yield mes

    return bus


def has_words(device):
    read = {path.split(".")[-1] for path, p in device.points.items() if p.value is not None}
    return read >= {"SW", "MW"}


async def type_of(mes):
    definition = await mes.node().read_type_definition()
    return (await mes.client.get_node(definition).read_browse_name()).Name


async def test_a_controller_without_channels_is_a_temperature_control_device(bus):
    unit = TemperatureController(10)
    async with bus(unit, CONFIRMED) as mes:
        assert await type_of(mes) == "TCD_InterfaceType"
        setpoint = "DeviceZone.Temperature.SetValue"
        await mes.write(setpoint, 95.0)
        assert unit.get("SA") == 95
        await mes.shows(setpoint, 95)
        assert await mes.value(f"{setpoint}.EURange") == ua.Range(10, 300)
        assert (await mes.value(f"{setpoint}.EngineeringUnits")).DisplayName.Text == "°C"
        with refused("BadOutOfRange"):
            await mes.write(setpoint, 301.0)

        await mes.shows("Operation.OperatingMode", 2)
        await mes.call("Operation.SwitchOff")
        assert unit.get("MW") == 0
        await mes.shows("Operation.OperatingMode", 1)


async def test_without_a_profile_no_state_or_error_is_made_up(bus):
    async with bus(TemperatureController(10)) as mes:
        for name in ("OperatingMode", "ActiveErrors", "HighestActiveAlarmSeverity"):
            assert await mes.status(f"Operation.{name}") == "BadNotSupported"
        with refused("BadNotSupported"):
            await mes.call("Operation.SwitchOn")


async def test_an_assumed_meaning_is_shown_as_one_and_never_written(bus):
    unit = TemperatureController(10, channels=[1])
    async with bus(unit, GUESSED) as mes:
        for path, value in (
            ("Temperature.SecondSetValue", 50.0),
            ("Controller.SetValueActive", False),
        ):
            node = mes.node(f"Zones.Zone_1.{path}")
            assert await mes.value(f"Zones.Zone_1.{path}") in (40, True)
            assert "Assumed" in (await node.read_description()).Text
            assert ua.AccessLevel.CurrentWrite not in await node.get_user_access_level()
            with refused("BadNotWritable"):
                await mes.write(f"Zones.Zone_1.{path}", value)
        assert not unit.writes
        assert "confirm it" in mes.model.points["Diagnostics.LastError"].value
        audit = await mes.bridge.core.state.database.query("SELECT new FROM audit ORDER BY id")
        assert audit[-2:] == [("50.0",), ("False",)]
        documented = await mes.node("Zones.Zone_1.Temperature.SetValue").read_description()
        assert "Assumed" not in (documented.Text or "")


async def test_a_method_does_not_write_an_assumed_bit(bus):
    unit = TemperatureController(10)
    async with bus(unit, GUESSED) as mes:
        with refused("BadNotExecutable"):
            await mes.call("Operation.SwitchOff")
        assert not unit.writes


@pytest.mark.parametrize(
    ("settings", "status"),
    [({"role": "observer"}, "BadUserAccessDenied"), ({"writable": False}, "BadNotWritable")],
)
async def test_a_view_needs_the_role_and_writable_like_the_native_node(bus, settings, status):
    unit = TemperatureController(10)
    async with bus(unit, CONFIRMED, **settings) as mes:
        with refused(status):
            await mes.write("DeviceZone.Temperature.SetValue", 95.0)
        assert not unit.writes


async def test_a_controller_with_channels_is_a_hot_runner_with_a_zone_for_each(bus):
    unit = TemperatureController(10, channels=[1, 2, 7], setpoint=200, time_constant=0.01)
    async with bus(unit, CONFIRMED) as mes:
        assert await type_of(mes) == "HRD_InterfaceType"
        await mes.learn_structures()
        names = [
            zone.BrowseName.Name for zone in await mes.node("Zones").get_children_descriptions()
        ]
        assert names == ["NodeVersion", "Zone_1", "Zone_2", "Zone_7"]
        assert await mes.value("Operation.ActiveErrors") == []
        assert await mes.value("Zones.Zone_7.Temperature.ActiveSetValue") == 0

        unit.time_constant = 1000
        await mes.write("Zones.Zone_7.Temperature.SetValue", 100.0)
        assert [unit.get("SA", channel) for channel in (1, 2, 7)] == [200, 200, 100]
        await mes.shows("Zones.Zone_7.HighestActiveAlarmSeverity", 700)
        assert await mes.value("Zones.Zone_1.HighestActiveAlarmSeverity") == 0
        (error,) = await mes.value("Operation.ActiveErrors")
        # The first two are inherited fields.
        assert (error.Id, error.Severity) == ("Channels.07.SW.Hot", 700)
        assert error.SourceNodes == [mes.node("Zones.Zone_7").nodeid]


async def test_the_config_can_choose_the_type_and_give_the_ratings(bus):
    companion = {"type": "tcd", "max_temperature": 160, "serial_number": "0815"}
    async with bus(TemperatureController(10, channels=[3, 4]), companion=companion) as mes:
        assert await type_of(mes) == "TCD_InterfaceType"
        assert await mes.value("DeviceZone.Temperature.SetValue") == 80
        rating = await mes.read("TCDSpecification.MaxTemperature")
        assert rating.Value == ua.Variant(160, Type.Int32)
        assert await mes.value("Identification.SerialNumber") == "0815"
        assert await mes.status("TCDSpecification.PowerValue") == "BadNotSupported"


async def test_a_hot_runner_without_channels_is_one_zone(bus):
    unit = TemperatureController(10)
    async with bus(unit, CONFIRMED, companion={"type": "hot_runner"}) as mes:
        assert await mes.value("Zones.Zone_1.Temperature.SetValue") == 80
        await mes.write("Operation.ActiveSetValues", 1, Type.UInt16)
        assert unit.get("MW") == 3
        await mes.shows("Operation.ActiveSetValues.ValueAsText", ua.LocalizedText("Second"))
        with refused("BadOutOfRange"):
            await mes.write("Operation.ActiveSetValues", 2, Type.UInt16)


async def test_a_device_can_be_left_out(bus):
    async with bus(TemperatureController(10), companion={"type": "none"}) as mes:
        assert await mes.status("DeviceHealth") == "BadNodeIdUnknown"
        device_set = await mes.client.nodes.objects.get_child("4:DeviceSet")
        assert mes.node() not in await device_set.get_children()


async def test_a_view_that_was_discovered_is_there_while_its_device_is_off(bus):
    unit = TemperatureController(10, channels=[1, 2])
    async with bus(unit) as mes:
        await mes.value("Zones.Zone_2.Temperature.SetValue")
    unit.powered = False
    async with bus(unit) as mes:
        assert await type_of(mes) == "HRD_InterfaceType"
        assert await mes.status("Zones.Zone_2.Temperature.SetValue") == "BadWaitingForInitialData"


async def test_any_other_device_has_identification_and_health(bus):
    robot = HandlingDevice(10)
    async with bus(robot) as mes:
        assert await type_of(mes) == "BridgedDeviceType"
        assert (await mes.value("Manufacturer")).Text
        assert await mes.status("SerialNumber") == "BadNotSupported"
        await mes.shows("DeviceHealth", 0)
        health = await mes.changes("DeviceHealth")
        mes.model.raise_alarm("Test", "a fault")
        await eventually(lambda: health[-1] == 1)
        robot.powered = False
        await eventually(lambda: health[-1] == "BadNoCommunication")


async def test_health_is_not_good_while_every_reading_is_overdue(bus):
    async with bus(TemperatureController(10), companion={"type": "device"}, poll=600) as mes:
        await mes.shows("DeviceHealth", 0)

        async def doubted():
            mes.model.expire()
            return await mes.status("DeviceHealth") == "UncertainNoCommunicationLastUsableValue"

        await eventually(doubted)
