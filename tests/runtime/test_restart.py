"""Alarms across a restart, in every protocol: their nodes, their states, and what changed since."""

import asyncio
import shutil
import sqlite3
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

import pytest
import yaml
from asyncua import ua

from euromap import e15
from euromap.e17 import simulator as e17
from opcua_bridge.model import EventKind, execute
from opcua_bridge.model.device import KNOWN_ALARM_LIMIT
from opcua_bridge.store.alarms import AlarmStore
from tests.protocols.euromap15.support import Events
from tests.protocols.euromap75.rig import simulated
from tests.protocols.subject import behind_network
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import OPERATOR, eventually, running_core
from tests.uplink.support import mosquitto


@asynccontextmanager
async def machine(directory):
    device = e15.SimulatedMachine()

    async def alarm(on):
        device.stop(["0017"]) if on else device.alarms.clear()

    async with behind_network(e15.Simulator([device]).handle) as (network, url):
        link = {"protocol": "euromap15", "url": url, "framing": "length16", "timeout": 2}
        yield link, 1, "Machine0017", alarm, network


@asynccontextmanager
async def robot(directory):
    device = e17.HandlingDevice(20)

    async def alarm(on):
        device.fail("E12 vacuum lost" if on else "")

    async with behind_network(e17.Simulator([device]).handle) as (network, url):
        yield {"protocol": "euromap17", "url": url}, 20, "Parameters_SW_Error1", alarm, network


@asynccontextmanager
async def amplifier(directory):
    async with simulated(directory, "powerlink") as device:

        async def alarm(on):
            await device.force(0x6150, 1, b"\2\0" if on else None)

        yield {"protocol": "euromap75", "url": device.url}, 1, "Channel01-OverRange", alarm, device


@pytest.fixture
async def rig(request, tmp_path):
    async with request.param(tmp_path) as (link, address, key, alarm, network):
        link["devices"] = {"d": {"address": address, "poll": 0.1, "description": "First"}}
        text = yaml.safe_dump({"links": {"l": link}})
        yield SimpleNamespace(text=text, link=link, key=key, alarm=alarm, network=network)


def rigs(*which):
    return pytest.mark.parametrize("rig", which, indirect=True)


async def raise_and_acknowledge(core, rig):
    device = core.plant.devices["d"]
    await eventually(lambda: device.online)
    await rig.alarm(True)
    alarm = await eventually(lambda: device.alarms.get(rig.key))
    assert not (await execute(alarm.acknowledge, ["on my way"], OPERATOR)).quality.is_bad
    return alarm


async def field(client, rig, path):
    return await node(client, f"d.Alarms.{rig.key}.{path}").read_data_value(False)


@rigs(machine, robot, amplifier)
async def test_an_alarm_keeps_its_state_and_its_nodes_and_follows_the_device(tmp_path, rig):
    async with running_core(tmp_path, rig.text) as core:
        before = (await raise_and_acknowledge(core, rig)).event

    await rig.network.unplug()
    async with running_bridge(tmp_path, rig.text) as bridge, connected(bridge) as client:
        bridge.core.plant.watch(events := Events())
        active = await field(client, rig, "ActiveState.Id")
        assert active.Value.Value and not active.StatusCode.is_good()
        await rig.network.plug()

        async def confirmed():
            return (await field(client, rig, "ActiveState.Id")).StatusCode.is_good()

        await eventually(confirmed, 60)
        paths = "ActiveState.Id", "AckedState.Id", "Comment", "ClientUserId"
        shown = [(await field(client, rig, path)).Value.Value for path in paths]
        assert shown == [True, True, ua.LocalizedText("on my way"), OPERATOR.name]
        assert bridge.core.plant.devices["d"].alarms[rig.key].event == before
        assert rig.key not in [fields["Key"] for fields in events.of(EventKind.Alarm)]

    await rig.alarm(False)
    async with running_core(tmp_path, rig.text) as core:
        assert core.plant.devices["d"].alarms[rig.key].active
        await eventually(lambda: rig.key not in core.plant.devices["d"].alarms)

    async with running_bridge(tmp_path, rig.text) as bridge, connected(bridge) as client:
        seen = []
        handler = SimpleNamespace(datachange_notification=lambda _, value, __: seen.append(value))
        subscription = await client.create_subscription(50, handler)
        await subscription.subscribe_data_change(node(client, f"d.Alarms.{rig.key}.ActiveState.Id"))
        await eventually(lambda: seen and bridge.core.plant.devices["d"].online)
        await rig.alarm(True)
        await eventually(lambda: seen[-1])
        assert seen[0] is False


@rigs(machine)
@pytest.mark.parametrize("removed", [False, True])
async def test_an_alarm_that_ended_meanwhile_ends_on_mqtt(tmp_path, rig, removed):
    async with running_core(tmp_path, rig.text) as core:
        await raise_and_acknowledge(core, rig)
    await rig.alarm(False)
    async with mosquitto(tmp_path) as broker:
        uplink = f"uplink: {{url: '{broker.url}', publisher: edge, interval: 0.05}}\n"
        async with running_bridge(tmp_path, uplink + ("" if removed else rig.text)):
            (frame,) = await eventually(lambda: broker.frames("edge/d/Alarm"))
    assert [frame["Payload"][name]["Value"] for name in ("Key", "Active")] == [rig.key, False]


@rigs(amplifier)
async def test_an_alarm_whose_bit_has_left_the_profile_ends(tmp_path, rig):
    async with running_core(tmp_path, rig.text) as core:
        await raise_and_acknowledge(core, rig)
    rig.link["devices"]["d"]["profile"] = {"alarm_bits": [0]}
    async with running_core(tmp_path, yaml.safe_dump({"links": {"l": rig.link}})) as core:
        await eventually(lambda: rig.key not in core.plant.devices["d"].alarms)


@rigs(machine)
async def test_an_acknowledgement_survives_a_kill(tmp_path, rig, monkeypatch):
    """A copy of the file, taken while the bridge runs, is what a kill would leave."""
    save = AlarmStore.save

    async def slowly(store):
        await asyncio.sleep(0.1)
        return await save(store)

    monkeypatch.setattr(AlarmStore, "save", slowly)
    async with running_core(tmp_path, rig.text) as core:
        await raise_and_acknowledge(core, rig)
        shutil.copytree(tmp_path / "state", tmp_path / "killed" / "state")
    async with running_core(tmp_path / "killed", rig.text) as core:
        assert core.plant.devices["d"].alarms[rig.key].acknowledged


async def test_the_store_is_bounded_and_a_damaged_row_costs_only_its_alarm(tmp_path):
    async with running_core(tmp_path) as core:
        device = core.plant.add_device("d", "l", "toy")
        for number in range(2 * KNOWN_ALARM_LIMIT):
            device.raise_alarm(str(number), "Hot")
            await asyncio.sleep(0)
        for number in range(50):
            device.alarms["499"].announce(f"comment {number}", "me")
    with closing(sqlite3.connect(tmp_path / "state" / "bridge.db")) as file, file:
        assert file.execute("SELECT count(*) FROM alarms").fetchone() == (KNOWN_ALARM_LIMIT,)
        file.execute("UPDATE alarms SET events = '[[1]]' WHERE key = '498'")
    async with running_core(tmp_path) as core:
        alarms = core.plant.add_device("d", "l", "toy").alarms
        assert "498" not in alarms
        assert [e.fields["Comment"] for e in alarms["499"].earlier_events] == ["", "comment 49"]
