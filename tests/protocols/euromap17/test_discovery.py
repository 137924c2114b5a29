"""From an address to named points (6 to 10), and what is kept of them."""

import pytest

from euromap.e17 import Extension, Form, Service
from euromap.e17.records import Direction
from euromap.e17.simulator import HandlingDevice, Register, Simulator, Slave, TemperatureController
from opcua_bridge.model import DataType, Quality
from tests.protocols.euromap17.rig import SHORT, Rig, config, mirroring, reads, uploads, writes
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

TCU = {"tcu": {"address": 10}}
TYPES = [101, 102, 201, 202, 203, 204, 205, 206, 301, 302, 401]


def last_runs(simulator, mnemonic, count):
    return {(m.header.first, m.header.last) for m in reads(simulator, mnemonic)[-count:]}


async def test_an_address_is_enough_for_every_parameter_with_its_name(tmp_path, transport):
    simulator = Simulator([TemperatureController(10)])
    async with mirroring(tmp_path, simulator, TCU, transport) as rig:
        hours = await rig.good("tcu.Parameters.XH", 1200)
        assert (hours.spec.unit, hours.spec.description) == ("h", "Operating hours")
        assert hours.command is None
        setpoint, actual = rig["tcu.Parameters.SA"], rig["tcu.Parameters.PV"]
        assert (setpoint.value, setpoint.spec.unit, setpoint.spec.assumed) == (80, "°C", False)
        assert actual.spec.assumed and "assumed" in actual.spec.description
        assert rig["tcu.Parameters.SW"].spec.type is DataType.UInt32
        assert rig["tcu.Identification.DeviceType"].value == 101
        assert rig["tcu.Identification.Version"].value == "SIMULATED"
        assert not writes(simulator)


async def test_all_eleven_types_are_discovered_on_one_line(tmp_path):
    simulator = Simulator(
        Slave(at, kind, {("ZZ", 0): Register(kind)}) for at, kind in enumerate(TYPES)
    )
    devices = {f"d{kind}": {"address": at} for at, kind in enumerate(TYPES)}
    async with mirroring(tmp_path, simulator, devices) as rig:
        for kind in TYPES:
            await rig.good(f"d{kind}.Parameters.ZZ", kind)
        names = {rig[f"d{kind}.Identification.DeviceTypeName"].value for kind in TYPES}
        assert len(names) == 11 and "device of unknown type" not in names


async def test_channels_with_gaps_are_read_in_runs_of_at_most_16(tmp_path, transport):
    channels = [*range(1, 21), 25, 98, 99]
    device = TemperatureController(10, channels=channels)
    del device.registers["SB", 7]
    simulator = Simulator([device])
    async with mirroring(
        tmp_path, simulator, {"hr": {"address": 10, "slow_poll": 0}}, transport
    ) as rig:
        await rig.good("hr.Parameters.XH")
        assert {int(path[9:11]) for path in rig.paths("hr", "Channels.")} == set(channels)
        assert rig["hr.Channels.07.SB"] is None and rig["hr.Parameters.SA"] is None
        assert last_runs(simulator, "SA", 4) <= {(0, 0), (1, 16), (17, 20), (25, 25), (98, 99)}
        await rig.good("hr.Channels.08.SB")
        joined = {(1, 6), (8, 20), (25, 25), (98, 99)}
        await eventually(lambda: last_runs(simulator, "SB", 4) == joined)


async def test_de_gives_units_access_and_texts_over_several_blocks(tmp_path):
    extensions = [Extension(f"X{n}", "bar", list(Direction)[n % 3], f"Text {n}") for n in range(9)]
    registers = {(one.mnemonic, 0): Register(2.5, access=one.access) for one in extensions}
    device = Slave(10, 203, registers, extensions=extensions)
    simulator = Simulator([device])
    async with mirroring(tmp_path, simulator, TCU) as rig:
        last = await rig.good("tcu.Parameters.X8", 2.5)
        assert (last.spec.unit, last.spec.description) == ("bar", "Text 8")
        assert await rig.write("tcu.Parameters.X0", 1) is Quality.BadNotWritable
        assert await rig.write("tcu.Parameters.X1", 1) is Quality.Good
        assert rig["tcu.Parameters.X1"].quality is Quality.BadNotReadable
        assert not reads(simulator, "X1")


@pytest.mark.parametrize("how", ["refuses", "ignores"])
async def test_without_dm_and_cn_the_profile_and_the_count_in_di_serve(tmp_path, how):
    device = TemperatureController(10, channels=[1, 2])
    getattr(device, how).update({"DM", "DE", "CN", "UN", "FF"})
    async with mirroring(tmp_path, Simulator([device]), TCU, timeout=SHORT / 2) as rig:
        await rig.good("tcu.Channels.02.HD", 15)
        assert rig["tcu.Channels.02.SA"].spec.unit == "°C"
        assert rig["tcu.Channels.02.CP"] is None
        assert not rig.plant.devices["tcu"].alarms


@pytest.mark.parametrize("how", ["refuses", "ignores"])
async def test_without_any_block_transfer_a_list_in_the_config_serves(tmp_path, how):
    device = TemperatureController(10, channels=[3, 4, 5])
    getattr(device, how).update({"DI", "DM", "DE", "CN"})
    keys = {"address": 10, "type": 101, "parameters": ["SA", "QQ"], "channels": "3-4"}
    async with mirroring(tmp_path, Simulator([device]), {"hr": keys}, timeout=SHORT / 2) as rig:
        await rig.turns("hr.Parameters.QQ", Quality.BadNotFound)
        assert rig.paths("hr", "Channels.") == {"Channels.03.SA", "Channels.04.SA"}
        assert rig["hr.Channels.03.SA"].spec.unit == "°C"
        assert rig["hr.Identification.ManufacturerCode"].quality is Quality.BadNotSupported


async def test_a_device_that_tells_nothing_is_asked_for_the_usual_mnemonics(tmp_path):
    device = TemperatureController(10)
    device.refuses.update({"DI", "DM", "DE", "CN"})
    async with mirroring(tmp_path, Simulator([device]), TCU) as rig:
        setpoint = await rig.good("tcu.Parameters.SA", 80)
        assert (setpoint.spec.unit, setpoint.spec.meaning) == ("", "")
        assert rig["tcu.Identification.Channels"].quality is Quality.BadNotSupported


async def test_mnemonics_that_get_no_answer_do_not_keep_the_others_waiting(tmp_path):
    silent = [f"Q{number}" for number in range(6)]
    device = Slave(10, 401, {(key, 0): Register(1) for key in ("OK", *silent)})
    device.ignores.update(silent)
    simulator = Simulator([device])
    async with mirroring(tmp_path, simulator, TCU, timeout=SHORT) as rig:
        await rig.good("tcu.Parameters.OK")
        await eventually(lambda: reads(simulator, silent[-1]))
        order = [message.header.mnemonic for message in reads(simulator)]
        assert order[: order.index(silent[-1])].count("OK") > 1


async def test_a_device_that_is_busy_at_first_is_discovered_later(tmp_path):
    device = TemperatureController(10)
    device.busy.add("DE")
    keys = {"tcu": {"address": 10, "slow_poll": 0}}
    async with mirroring(tmp_path, Simulator([device]), keys, timeout=SHORT) as rig:
        await rig.good("tcu.Parameters.SA")
        device.busy.clear()
        await rig.good("tcu.Parameters.XH")


async def test_a_refused_parameter_is_not_found_until_it_is_back(tmp_path):
    device = TemperatureController(10, channels=[1, 2, 3])
    async with mirroring(
        tmp_path, Simulator([device]), {"hr": {"address": 10, "slow_poll": 0}}
    ) as rig:
        await rig.good("hr.Channels.03.SA")
        device.refuses.add("SA")
        for zone in "123":
            await rig.turns(f"hr.Channels.0{zone}.SA", Quality.BadNotFound)
        device.refuses.clear()
        for zone in "123":
            await rig.good(f"hr.Channels.0{zone}.SA", 80)


async def test_a_field_that_is_no_number_spoils_only_its_own_channel(tmp_path):
    registers = {("PV", 1): Register("--------", Form.text), ("PV", 2): Register(-5.3)}
    async with mirroring(
        tmp_path, Simulator([Slave(10, 101, registers, channels=[1, 2])]), TCU
    ) as rig:
        await rig.good("tcu.Channels.02.PV", -5.3)
        assert rig["tcu.Channels.01.PV"].quality is Quality.BadSensorFailure


async def test_a_mnemonic_that_is_no_name_gets_no_path(tmp_path):
    registers = {("A.", 0): Register(1), ("/$", 0): Register(2), ("OK", 0): Register(3)}
    async with mirroring(tmp_path, Simulator([Slave(10, 401, registers)]), TCU) as rig:
        await rig.good("tcu.Parameters.OK")
        assert rig.paths("tcu", "Parameters.") == {"Parameters.UN", "Parameters.OK"}


@pytest.mark.parametrize("by", ["panel", "client"])
async def test_units_and_limits_follow_un(tmp_path, by):
    (tmp_path / "own.yaml").write_text("parameters: {SA: {limits: [0, 200]}}")
    device = TemperatureController(10)
    keys = {"tcu": {"address": 10, "profile": "own.yaml", "slow_poll": 1000}}
    async with mirroring(tmp_path, Simulator([device]), keys) as rig:
        await rig.good("tcu.Parameters.XH")
        setpoint, shown = rig["tcu.Parameters.SA"], set()
        setpoint.listeners += (lambda point: shown.add((point.value, point.spec.unit)),)
        assert await rig.write("tcu.Parameters.SA", 300) is Quality.BadOutOfRange
        if by == "panel":
            device.set("UN", 1)
        else:
            assert await rig.write("tcu.Parameters.UN", 1) is Quality.Good
        await rig.good("tcu.Parameters.SB", 104)
        await rig.good("tcu.Parameters.SA", 176)
        assert (setpoint.spec.unit, setpoint.spec.limits) == ("°F", (32, 392))
        assert (80, "°F") not in shown
        assert by == "panel" or (176, "°C") not in shown
        assert await rig.write("tcu.Parameters.SA", 300) is Quality.Good


async def test_a_un_that_cannot_be_read_is_what_was_last_written(tmp_path):
    device = TemperatureController(10)
    device.registers["UN", 0].access = Direction.write
    simulator = Simulator([device])
    async with mirroring(tmp_path, simulator, TCU) as rig:
        await rig.turns("tcu.Parameters.UN", Quality.BadNotFound)
        assert await rig.write("tcu.Parameters.UN", 1) is Quality.Good
        await eventually(lambda: len(uploads(simulator, "DE")) > 1)
        assert (await rig.good("tcu.Parameters.SA", 176)).spec.unit == "°F"


@pytest.mark.parametrize("how", ["busy", "refuses"])
async def test_a_passing_fault_in_discovery_takes_no_node_away(tmp_path, how):
    robot = HandlingDevice(30)
    async with mirroring(
        tmp_path, Simulator([robot]), {"r": {"address": 30}}, timeout=SHORT
    ) as rig:
        bit = await rig.good("r.Parameters.SW.Producing")
        getattr(robot, how).add("DI")
        robot.ask(Service.reinitialise)
        await rig.turns("r.Identification.DeviceType", Quality.BadNotSupported)
        assert rig[bit.id] is bit and rig.plant.command("r.Programs.Load")


async def test_a_type_that_only_the_config_gave_goes_with_it(tmp_path):
    device = TemperatureController(10)
    device.refuses.add("DI")
    for keys, unit in ({"type": 101}, "°C"), ({}, ""):
        async with mirroring(tmp_path, Simulator([device]), {"tcu": TCU["tcu"] | keys}) as rig:
            assert (await rig.good("tcu.Parameters.SA")).spec.unit == unit


async def test_a_device_that_returns_is_discovered_again(tmp_path, transport):
    simulator = Simulator([TemperatureController(10, channels=[1, 2])])
    async with mirroring(tmp_path, simulator, TCU, transport, timeout=SHORT) as rig:
        await rig.good("tcu.Channels.02.SA")
        simulator.devices = []
        await rig.good("tcu.Diagnostics.Online", False)
        simulator.devices = [TemperatureController(10, channels=[1, 3], setpoint=200)]
        await rig.good("tcu.Channels.03.SA", 200)
        assert rig["tcu.Channels.02.SA"].quality is Quality.BadNotFound


async def test_a_request_to_read_cn_repeats_the_discovery(tmp_path):
    device = TemperatureController(10, channels=[1, 2])
    device.channels = (1,)
    simulator = Simulator([device])
    async with mirroring(tmp_path, simulator, TCU) as rig:
        await rig.good("tcu.Channels.01.SA")
        device.channels = (1, 2)
        device.ask(Service.read, "CN")
        await rig.good("tcu.Channels.02.SA")
        assert len(uploads(simulator, "CN")) >= 2


async def test_after_a_restart_an_absent_device_keeps_its_points_and_methods(tmp_path):
    devices = TCU | {"robot": {"address": 30}}
    simulator = Simulator([TemperatureController(10, channels=[4]), HandlingDevice(30)])

    def shape(plant):
        return {
            name: (
                {path: (p.spec, bool(p.command)) for path, p in device.points.items()},
                set(device.commands),
            )
            for name, device in plant.devices.items()
        }

    async with mirroring(tmp_path, simulator, devices) as rig:
        await rig.good("tcu.Parameters.XH")
        await rig.good("robot.Parameters.AS")
        before = shape(rig.plant)
    async with running_core(tmp_path, config(str(tmp_path / "no-adapter"), devices)) as core:
        rig = Rig(core)
        assert shape(rig.plant) == before
        assert rig["robot.Parameters.SW.Producing"].quality.is_bad
        assert await rig.write("tcu.Channels.04.SA", 90) is Quality.BadNoCommunication
